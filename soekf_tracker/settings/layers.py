"""Combine presets with each other, and with the user's own values. All are given by dotted key."""

import re
from collections.abc import Mapping
from typing import Any

from soekf_tracker.settings.schema import Source, build_settings

Values = Mapping[str, Any]


def layered(below: Values, above: Values) -> dict[str, Any]:
    """Return both, with `above` winning. Its max_coast limits an id's life, unless it says more."""
    coast = above.get('tracks.max_coast')
    return {**below, **({} if coast is None else {'tracks.max_hidden': coast}), **above}


def combined(presets: Mapping[str, Values]) -> dict[str, Any]:
    """Return the sources of all presets, and the other settings of the one that sees best."""
    built = {preset: build_settings(values).sources for preset, values in presets.items()}
    order = sorted(built, key=lambda preset: min(map(_rank, built[preset].values())))
    values = {k: v for k, v in presets[order[0]].items() if not k.startswith('sources.')}
    for preset in order:
        for name, source in built[preset].items():
            own = _of_source(presets[preset], name)
            name = f'{preset}_{name}' if name in source_names(values) else name
            if any(values[f'sources.{n}.topic'] == source.topic for n in source_names(values)):
                own['topic'] = f'{name}/{source.topic}'
            values |= {f'sources.{name}.{key}': value for key, value in own.items()}
    return values


def started_from(preset: Values, own: Values) -> dict[str, Any]:
    """Return the user's values on top of a preset's.

    A source with a new name starts from the preset's source of its type and model. That one is
    then left out, unless the user names it too.
    """
    values, sources, named = dict(preset), build_settings(preset).sources, source_names(own)
    for name in sorted(named - sources.keys()):
        given = _of_source(own, name)
        for pattern, source in sources.items():
            if (given.get('type'), given.get('model', source.model)) == (source.type, source.model):
                for key, value in _of_source(preset, pattern).items():
                    values[f'sources.{name}.{key}'] = value
                    if pattern not in named:
                        values.pop(f'sources.{pattern}.{key}', None)
                break
    return layered(values, own)


def source_names(values: Values) -> set[str]:
    return {found[1] for key in values if (found := re.match(r'sources\.([^.]+)\.', key))}


def _of_source(values: Values, name: str) -> dict[str, Any]:
    prefix = f'sources.{name}.'
    return {key.removeprefix(prefix): v for key, v in values.items() if key.startswith(prefix)}


def _rank(source: Source) -> int:
    """Rays show the most of an object, then a detector's boxes, and then bare points."""
    return 0 if source.has_rays else 1 if source.type == 'detections' else 2
