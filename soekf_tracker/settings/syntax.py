"""YAML as ROS reads it: keys may repeat, tags mean nothing, and there are no dates."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import yaml

from soekf_tracker.settings.rules import SettingsError

MAX_LEAVES = 200_000  # Aliases can expand a small file without limit.
Leaf = tuple[tuple[str, ...], Any]  # the keys that lead to a value, and the value


class _Loader(yaml.SafeLoader):
    def construct_untagged(self, node: Any) -> Any:
        """`launch` tags each list of a Python launch file as !!python/tuple."""
        if isinstance(node, yaml.SequenceNode):
            return self.construct_sequence(node, deep=True)
        return self.construct_scalar(node)


_Loader.add_constructor(None, _Loader.construct_untagged)
_Loader.add_constructor('tag:yaml.org,2002:timestamp', _Loader.construct_untagged)


def parse_yaml(text: str, origin: str) -> Any:
    with _explained(origin):
        return yaml.load(text, _Loader)


def yaml_leaves(text: str, origin: str) -> list[Leaf]:
    """Return every value that is no mapping, in the order of the text."""
    with _explained(origin):
        loader, documents = _Loader(''), yaml.compose_all(text, _Loader)
        every = (leaf for document in documents for leaf in _leaves(loader, document, ()))
        leaves = list(islice(every, MAX_LEAVES + 1))
        if len(leaves) > MAX_LEAVES:
            raise ValueError(f'it has over {MAX_LEAVES:,} values')
    return leaves


def _leaves(loader: _Loader, node: Any, keys: tuple[str, ...]) -> Iterator[Leaf]:
    if not isinstance(node, yaml.MappingNode):
        yield keys, loader.construct_object(node, deep=True)
        return
    loader.flatten_mapping(node)
    if not node.value and keys[-1:] == ('ros__parameters',):
        yield keys, None
    for key, branch in node.value:
        yield from _leaves(loader, branch, (*keys, str(loader.construct_scalar(key))))


@contextmanager
def _explained(origin: str) -> Iterator[None]:
    try:
        yield
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, 'problem_mark', None)
        place = f' at line {mark.line + 1}' if mark else ''
        raise SettingsError(
            f'{origin} is not valid YAML{place}: {getattr(error, "problem", error)}; '
            'indent with spaces, and write each setting as `key: value`'
        ) from None
