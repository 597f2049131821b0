"""Collect a run's frames, and write them into one file with the page's markup, style and script."""

import base64
import json
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.offline.files import replacing
from soekf_tracker.offline.movers import BRIEF_SECONDS
from soekf_tracker.offline.page import reels
from soekf_tracker.offline.page.reels import Reel
from soekf_tracker.offline.report import Report
from soekf_tracker.outputs.stream import Result

SCRIPTS = 'reels', 'drawing', 'camera', 'map', 'charts', 'panel', 'timeline', 'main'
SHORT_RUN_SECONDS = 60.0
SHORT_RUN_BYTES, LONG_RUN_BYTES = 10e6, 30e6  # the most that a page takes
# The shares of those that the reels may fill. Base64 adds a third, and the rest is for the text.
MOVERS_SHARE, BACKDROPS_SHARE = 0.17, 0.55
FEWEST_POINTS, MOST_POINTS = 2000, 10_000  # that a frame may keep, on a long and on a short run
FINEST_CELL = 0.01  # m
MOST_LISTED = 1000  # movers

Show = Callable[[Result, Array, Array], None]  # takes the points in view and the sensor's place too


@contextmanager
def writing_page(path: Path, report: Report) -> Iterator[Show]:
    film = Film(report)
    with replacing(path) as draft:
        yield film.add
        draft.write_text(_page(film.data()), encoding='utf-8')


class Film:
    """A run on two reels. One has what has moved; the other has the points and the scenery.

    Those are the bulk, so a long run keeps far fewer of them.
    """

    def __init__(self, report: Report) -> None:
        self._report, self._kinds = report, dict[str, int]()
        self._movers = Reel(MOVERS_SHARE * LONG_RUN_BYTES)
        self._backdrops = Reel(BACKDROPS_SHARE * LONG_RUN_BYTES)
        self._count, self._has_tracks = 0, False
        self._cell, self._lost_points = FINEST_CELL, False

    def add(self, result: Result, points: Array, sensor: Array) -> None:
        index, movers = self._count, self._report.movers
        self._count += 1
        self._has_tracks |= len(result.estimates) > 0
        if not (self._movers.wants(index) or self._backdrops.wants(index)):
            return
        ahead = result.pose[:2, :3] @ result.to_base[0, :3]
        moment = movers.time, result.frame.stamp, *sensor, math.atan2(ahead[1], ahead[0])
        rows = reels.rows_of(result.estimates, sensor, self._kinds)
        has_moved = np.array([id in movers.by_id for id in rows['id'].tolist()], bool)
        if self._movers.wants(index):
            self._movers.add(reels.chunk(index, moment, rows[has_moved]))
        if self._backdrops.wants(index):
            kept = self._thinned(points - sensor, rows.nbytes)
            self._backdrops.add(reels.chunk(index, moment, rows[~has_moved], kept))

    def _thinned(self, points: Array, taken: int) -> Array:
        """Keep as many points as let a short run keep all its frames."""
        room = BACKDROPS_SHARE * SHORT_RUN_BYTES / self._report.message_count - taken
        most = int(np.clip(0.95 * room / reels.POINT_BYTES, FEWEST_POINTS, MOST_POINTS))
        kept, self._cell = reels.thinned(points, most, max(0.9 * self._cell, FINEST_CELL))
        self._lost_points |= len(kept) < len(points)
        return kept

    def data(self) -> dict[str, Any]:
        """Return all that the page shows, for JSON."""
        report, movers = self._report, self._report.movers
        limit = SHORT_RUN_BYTES if movers.time <= SHORT_RUN_SECONDS else LONG_RUN_BYTES
        self._movers.shrink_to(MOVERS_SHARE * limit)
        self._backdrops.shrink_to(BACKDROPS_SHARE * limit)
        listed = sorted(movers.by_id.values(), key=lambda m: -m.seconds_moving)[:MOST_LISTED]
        return {
            'title': report.title,
            'setup': report.setup,
            'summary': movers.summary(),
            'findings': report.findings,
            'warnings': report.warnings,
            'thinning': self._thinning(limit),
            'hasTracks': self._has_tracks,
            'duration': movers.time,
            'movers': [
                {
                    'id': mover.id,
                    'kind': self._kinds.setdefault(mover.kind, len(self._kinds)),
                    'start': round(mover.start, 3),
                    'setsOff': round(mover.sets_off, 3),
                    'end': round(mover.end, 3),
                    'seconds': round(mover.seconds_moving, 1),
                    'brief': mover.seconds_moving < BRIEF_SECONDS,
                }
                for mover in listed
            ],
            'layouts': {'header': reels.HEADER.descr, 'row': reels.ROW.descr},
            'frames': base64.b64encode(b''.join(self._movers.chunks)).decode(),
            'backdrops': base64.b64encode(b''.join(self._backdrops.chunks)).decode(),
            'kinds': list(self._kinds),
        }

    def _thinning(self, limit: float) -> str:
        count, parts = len(self._report.movers.by_id), []
        for what, reel in ('movers', self._movers), ('points and scenery', self._backdrops):
            if reel.stride > 1:
                parts.append(f'{what} in one frame of {reel.stride}')
        if self._lost_points:
            parts.append('fewer points where they are dense')
        if count > MOST_LISTED:
            parts.append(f'a list of the {MOST_LISTED:,} longest of {count:,} movers')
        if not parts:
            return ''
        return f'Thinned to stay under {limit / 1e6:.0f} MB, this page has {"; ".join(parts)}.'


def _page(data: dict[str, Any]) -> str:
    def read(name: str) -> str:
        return Path(__file__).with_name(name).read_text(encoding='utf-8')

    # Modules cannot import each other within one file, so they are joined into one.
    modules = ''.join(read(f'{name}.js') for name in SCRIPTS)
    parts = {
        'style': read('page.css'),
        'script': re.sub(r'^import .*\n|^export ', '', modules, flags=re.MULTILINE),
        'data': json.dumps(data).replace('<', r'\u003c'),  # No text can then close the element.
    }
    return re.sub(r'/\* (style|script|data) \*/', lambda found: parts[found[1]], read('page.html'))
