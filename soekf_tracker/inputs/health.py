"""What happened to the frames, and why nothing is tracked when nothing is."""

import re
from collections import Counter
from collections.abc import Callable, Mapping

MAX_EXPLAINED = 1000
# Each stage, in order, and what to say if it left nothing. {s} is the source's prefix.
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

    def __init__(self, warn: Callable[[str], object]) -> None:
        self.received: Counter[str] = Counter()  # by source
        self.processed: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()  # by kind of fault
        self.reasons: dict[str, str] = {}  # the latest of each kind
        self.left: dict[str, dict[str, int]] = {}  # after each stage of a source's latest frame
        self._warn = warn
        self._explained: set[str] = set()

    def drop(self, source: str, kind: str, reason: str) -> None:
        self.dropped[kind] += 1
        self.reasons[kind] = f'{source}: {reason}'
        self.warn_once(f'Skipped a frame of {source}: {reason}')

    def warn_once(self, text: str) -> None:
        gist = re.sub(r'[-+]?\d[\d.,]*', '', text)
        if gist not in self._explained and len(self._explained) < MAX_EXPLAINED:
            self._explained.add(gist)
            self._warn(text)


def why_nothing(name: str, left: Mapping[str, int]) -> str | None:
    """Name the stage that lost everything, and its settings; None if objects came out."""
    if left.get('published'):
        return None
    stage = next((stage for stage in STAGES if left.get(stage) == 0), 'published')
    counts = ', '.join(f'{left[step]} {step}' for step in STAGES if step in left)
    return f'{STAGES[stage].format(s=f"sources.{name}.")} ({counts})'
