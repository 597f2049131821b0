"""Frame counts, faults and warnings, for the log and the diagnostics."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

MAX_EXPLAINED = 1000
# Each stage, in order, and the remedy if nothing passes it. {s} is the source's prefix.
STAGES = {
    'received': 'the messages are empty; check the driver',
    'valid': "every point is NaN, infinite, zero or outside the scan's limits; check the driver",
    'in range': 'no point is between {s}min_range and {s}max_range',
    'off the body': "every point is on the vehicle's own outline; shrink body",
    'above the ground': (
        'every point counts as ground; check {s}min_height and {s}max_height, or set '
        '{s}remove_ground to false for a flat or already filtered cloud'
    ),
    'labelled': 'every label is negative, which means noise; check {s}label_field',
    'outside the zones': 'every point is in one of the zones; check their corners and zone_frame',
    'clusters': 'there are no clusters; check {s}gap',
    'small enough': (
        'every cluster is background; raise tracks.max_length and tracks.max_width, or lower {s}gap'
    ),
    'with enough points': 'every cluster is too sparse; lower {s}min_points, or raise {s}gap',
    'tracks': 'every track grew too large; raise tracks.max_length and tracks.max_width',
    'confirmed': (
        'no track lasts for tracks.confirm_frames frames; raise motion.max_speed for fast objects, '
        'or tracks.max_coast for a slow sensor'
    ),
    'published': 'nothing moves faster than motion.moving_speed, and moving_only is set',
}


class Health:
    """Counts frames and faults, and explains each kind of fault once."""

    def __init__(
        self, warn: Callable[[str], object], inform: Callable[[str], object] = lambda _: None
    ) -> None:
        self.received: Counter[str] = Counter()  # by source
        self.processed: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()  # by kind of fault
        self.reasons: dict[str, str] = {}  # the latest of each kind
        self.left: dict[str, dict[str, int]] = {}  # by source: how much passed each stage last time
        self.findings: dict[str, str] = {}  # what the data showed about the set-up, by subject
        self.learned: dict[str, Mapping[str, object]] = {}  # by source, as its settings
        self.doubts: dict[str, str] = {}  # warnings that still hold, by subject
        self._warn, self._inform = warn, inform
        self._explained: set[str] = set()
        # For `summary`, by subject or by template: the latest line of each, and the drops' counts.
        self._notes: dict[str, str] = {}
        self._warnings: dict[str, str] = {}
        self._past_doubts: dict[str, str] = {}
        self._drops: dict[str, tuple[int, str]] = {}

    def drop(self, source: str, kind: str, reason: str, count: int = 1) -> None:
        self.dropped[kind] += count
        self.reasons[kind] = _with_real_keys(f'{source}: {reason}')
        line = f'({kind}): {source}: {reason}'
        earlier, _ = self._drops.get(_template(line), (0, ''))
        _keep(self._drops, line, (earlier + count, line))
        self._once(self._warn, f'Skipped a frame of {source}: {reason}')

    def find(self, subject: str, text: str) -> None:
        if self.findings.get(subject) != text:
            self.findings[subject] = text
            self._once(self._inform, text)

    def doubt(self, subject: str, text: str | None) -> None:
        """Set a warning that stays in the diagnostics, or clear it with None."""
        if text is None:
            self.doubts.pop(subject, None)
        else:
            self.doubts[subject] = self._past_doubts[subject] = _with_real_keys(text)
            self._once(self._warn, text)

    def find_of(self, source: str, subject: str, text: str) -> None:
        """As `find`, with the source's name before the subject and the text."""
        self.find(f'{source}: {subject}', f'{source}: {text}')

    def doubt_of(self, source: str, subject: str, text: str | None) -> None:
        """As `doubt`, with the source's name before the subject and the text."""
        self.doubt(f'{source}: {subject}', text and f'{source}: {text}')

    def warn_once(self, text: str) -> None:
        _keep(self._warnings, text, text)
        self._once(self._warn, text)

    def warn(self, text: str) -> None:
        _keep(self._warnings, text, text)
        self._warn(_with_real_keys(text))

    def inform(self, text: str) -> None:
        _keep(self._notes, text, text)
        self._inform(_with_real_keys(text))

    def summary(self) -> tuple[list[str], list[str]]:
        """Return what was found and what was warned of so far, each once and in its last form."""
        past = self._past_doubts.items()
        warnings = [
            *self._warnings.values(),
            *(text if subject in self.doubts else f'For a while: {text}' for subject, text in past),
            *(f'Dropped {count} {line}' for count, line in self._drops.values()),
        ]
        return _merged([*self.findings.values(), *self._notes.values()]), _merged(warnings)

    def _once(self, say: Callable[[str], object], text: str) -> None:
        if _template(text) not in self._explained and len(self._explained) < MAX_EXPLAINED:
            self._explained.add(_template(text))
            say(_with_real_keys(text))


@lru_cache(MAX_EXPLAINED)  # Some lines come with every frame.
def _template(text: str) -> str:
    """Return a line without its numbers, but with the names in it."""
    return re.sub(r'(?<![\w/])[-+]?\d[\d.,]*', '', text)


def _keep(lines: dict[str, Any], text: str, value: object) -> None:
    if (key := _template(text)) in lines or len(lines) < MAX_EXPLAINED:
        lines[key] = value


def _merged(lines: list[str]) -> list[str]:
    """Make one line of those that say the same of several topics of a source."""
    topics: dict[tuple[str, str], list[str]] = {}
    for line in map(_with_real_keys, lines):
        parts = re.fullmatch(r'(\S+ on )(\S+)(: .*)', line, re.DOTALL)
        before, topic, after = parts.groups() if parts else ('', '', line)
        topics.setdefault((before, after), []).append(topic)
    return [
        f'{before}{", ".join(sorted({*own}))}{after}' for (before, after), own in topics.items()
    ]


def _with_real_keys(text: str) -> str:
    """Shorten `sources.NAME on TOPIC.`, a source's copy for one topic, to the user's own key."""
    return re.sub(r'(sources\.[^\s.]+) on [^\s.]+\.', r'\1.', text)


def why_nothing(name: str, left: Mapping[str, int]) -> str | None:
    """Name the stage that lost everything, and its settings; None if objects came out."""
    if left.get('published'):
        return None
    stage = next((stage for stage in STAGES if left.get(stage) == 0), 'published')
    counts = ', '.join(f'{left[step]} {step}' for step in STAGES if step in left)
    return _with_real_keys(f'{STAGES[stage].format(s=f"sources.{name}.")} ({counts})')
