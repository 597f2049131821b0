"""What is kept of a run: a few numbers for each frame, and for each sighting of a track."""

import cmath
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.records import dtype_of, rows_of
from soekf_tracker.sensing.frame import OUTLINES
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.matches import Match
from soekf_tracker.tracking.models.box_fit import Box
from soekf_tracker.tracking.movement import PRIOR_LOG_ODDS
from soekf_tracker.tracking.outcome import Outcome
from soekf_tracker.tracking.tracks import CORNERS, Track

AT_ONCE = 4096  # tracks and frames that are copied whole before they are condensed
PAUSE = 1e4  # s on the run's clock at a reset, so that nothing reaches across
MOMENT = 0.25  # s before the end of a run, in which a track has no time to prove itself

# Planar vectors are complex numbers, in the fixed frame as it was before any jump.
FRAME = np.dtype(
    [
        ('stamp', 'f8'),
        ('time', 'f8'),  # on a clock that never goes back
        ('sensor', 'c16'),  # in the fixed frame of its time
        ('turn', 'c16'),  # with `shift` and `lift`, all jumps so far
        ('shift', 'c16'),
        ('lift', 'f8'),
        ('outline', '?'),
        ('noise', 'f8'),
        ('gap', 'f8'),
        ('lag', 'f8'),
    ]
)
COPIED: dict[str, list[Any]] = {  # from a track, by its parts
    'life': [('existence', 'f4')],
    'movement': [('moving', '?')],
    'sighting': [('returns', 'f4')],
    'shape': [
        *((name, 'f4') for name in ('height', 'kind_probability')),
        *(('kind', 'i4'), ('model', 'i1'), ('steered', '?')),
    ],
}
LASTING = np.dtype([('centre', 'f4', 2), ('heading', 'f4'), ('size', 'f4', 2), ('speed', 'f4')])
SIGHTING = np.dtype(
    [
        ('place', 'c16'),  # From here to `variances` is the filter's estimate.
        ('velocity', 'c8'),
        ('heading', 'f4'),
        ('size', 'f4', 2),
        ('variances', 'f4', 5),  # the variances of PLACE, SPEED, ANGLE and SIZES
        ('frame', 'i4'),
        ('object', 'i4'),
        ('floor', 'f4'),  # the ground under it
        ('delay', 'f4'),  # s after the stamp, at which it was measured
        ('angle', 'f4'),  # of the axes along which it was
        ('ends', 'f4', (2, 2)),  # along those from `place`: a box's, or twice the points' middle
        ('blur', 'f4', (2, 2)),  # as in `Box`
        ('scatter', 'f4', 2),  # the variance of the points' middle; infinite if it was not measured
        ('radial', 'f4'),  # the variance of the speed along the beam, if Doppler measured it
        ('lasting', LASTING),  # as in `Track`, and so is the next
        ('noise_scale', 'f4'),
        ('stood', 'f4'),  # s since it was seen to move
        ('mobile', '?'),  # It may set off, even if it has no kind.
        ('boxed', '?'),
        ('late', '?'),  # It was born in a run's first frame, which was held back.
        *(('serial', 'i4'), ('id', 'i4'), ('ended', '?'), ('still', '?')),
        *(field for fields in COPIED.values() for field in fields),
    ]
)
TABLES = {'tracks': Track, 'groups': Group, 'boxes': Box, 'matches': Match}  # of an `Outcome`
PLACE, SPEED, ANGLE, SIZES = 0, 1, 2, slice(3, 5)


class Run(NamedTuple):
    frames: Array
    sightings: Array  # in the order of the frames
    heirs: dict[int, int]  # by serial
    serials: int
    kinds: list[str]  # the names of the sightings' kinds


class Recorder:
    def __init__(self) -> None:
        self._heirs: dict[int, int] = {}
        self._frames, self._sightings = [np.zeros(0, FRAME)], [np.zeros(0, SIGHTING)]
        self._new_frames: list[tuple[Any, ...]] = []
        self._copies: dict[str, list[Any]] = defaultdict(list)
        self._count = self._waiting = self._serial = 0
        self._time, self._kinds = 0.0, list[str]()
        self.cut()

    def cut(self) -> None:
        """Note that the tracker was reset."""
        self._stamp, self._turn, self._shift, self._lift = math.inf, 1 + 0j, 0j, 0.0

    def add(self, outcome: Outcome) -> None:
        frame, sensor, source = outcome.frame, outcome.frame.sensor, outcome.frame.source
        if frame.stamp < self._stamp:
            self.cut()
        self._time += PAUSE if self._stamp == math.inf else frame.stamp - self._stamp
        self._stamp, self._kinds = frame.stamp, outcome.estimates.kinds
        if (jump := outcome.jump) is not None:
            turn = cmath.rect(1, math.atan2(jump[1, 0], jump[0, 0]))
            self._turn, self._shift = turn * self._turn, turn * self._shift + complex(*jump[:2, 3])
            self._lift += jump[2, 3]
        where = complex(sensor.x, sensor.y), self._turn, self._shift, self._lift
        what = frame.mode == OUTLINES, source.noise, source.gap, frame.lag
        self._new_frames.append((frame.stamp, self._time, *where, *what))
        self._copies['doppler'].append(frame.doppler.measured)
        self._copies['counts'].append(len(outcome.tracks))
        for name in TABLES:
            self._copies[name].append(getattr(outcome, name).tobytes())
        self._waiting += len(outcome.tracks) + 1
        if self._waiting > AT_ONCE:
            self._condense()

    def run(self) -> Run:
        self._condense()
        self._frames, self._sightings = [joined(self._frames)], [joined(self._sightings)]
        return Run(self._frames[0], self._sightings[0], self._heirs, self._serial, self._kinds)

    def _condense(self) -> None:
        copies, frames = self._copies, np.array(self._new_frames, FRAME)
        tracks, groups, boxes, matches = (
            np.frombuffer(b''.join(copies[name]), dtype_of(row)) for name, row in TABLES.items()
        )
        frame = np.repeat(np.arange(len(frames)), np.array(copies['counts'], dtype=int))
        absorbed = matches['heir'] > 0
        serials, heirs = tracks['serial'][absorbed].tolist(), matches['heir'][absorbed].tolist()
        self._heirs.update(zip(serials, heirs, strict=True))

        rows = _sightings(tracks, matches, groups, boxes, rows_of(frames, frame))
        rows['radial'][~np.array(copies['doppler'], dtype=bool)[frame]] = np.inf
        rows['frame'] = self._count + frame
        newest = np.maximum.accumulate(np.append(self._serial, tracks['serial']))
        born_before = tracks['life']['born'] < frames['stamp'][frame]
        rows['late'] = (np.diff(newest) > 0) & born_before & ~matches['split']
        self._serial = newest[-1]
        self._sightings.append(rows_of(rows, (groups['count'] > 0) & np.isfinite(rows['place'])))
        self._frames.append(frames)
        self._count, self._waiting, self._new_frames = self._count + len(frames), 0, []
        copies.clear()


def is_ending(times: Array, frame: Array) -> Array:
    """Tell whether the run ends, or is reset, so soon after these frames that nothing follows."""
    ends = times[np.diff(times, append=np.inf) >= PAUSE / 2]
    return np.asarray(ends[np.searchsorted(ends, times[frame])] - times[frame] < MOMENT)


def joined(tables: list[Array]) -> Array:
    """Concatenate tables. NumPy would copy each row field by field."""
    return np.concatenate([part.view(np.uint8) for part in tables]).view(tables[0].dtype)


def _sightings(tracks: Array, matches: Array, groups: Array, boxes: Array, frames: Array) -> Array:
    """Condense tracks, each with its match, group, box and frame."""
    rows, mean, cov = np.zeros(len(tracks), SIGHTING), tracks['mean'], tracks['cov']
    for part, fields in COPIED.items():
        for name, *_ in fields:
            rows[name] = tracks[part][name]
    for name in ('serial', 'id', 'ended', 'lasting', 'noise_scale'):
        rows[name] = tracks[name]
    movement, has_rest = tracks['movement'], tracks['rest']['in_use']
    unmoved = (movement['log_odds'] <= PRIOR_LOG_ODDS) & ~tracks['stay']['creeping']
    rows['still'] = unmoved & (tracks['sighting']['looks_still'] | has_rest)
    rows['stood'] = np.maximum(frames['stamp'] - movement['stopped'], 0)
    rows['mobile'] = movement['has_moved'] | has_rest | (tracks['shape']['votes'] > 0)
    place, size = mean[:, X] + 1j * mean[:, Y], mean[:, LENGTH:VX]
    rows['size'], rows['delay'] = size, groups['time'] - frames['lag']
    for column, pair in enumerate([(X, Y), (VX, VY), (HEADING,) * 2, (LENGTH,) * 2, (WIDTH,) * 2]):
        rows['variances'][:, column] = sum(cov[:, k, k] for k in pair) / 2

    beam, back = place - frames['sensor'], np.exp(-1j * mean[:, HEADING])
    measured = matches['centre_variance'][:, 0] > 0  # by its points; else the box counts
    centre = matches['centre'][:, 0] + 1j * matches['centre'][:, 1]
    rows['ends'] = as_pairs((centre - place) * measured * back)[:, :, None]
    rows['scatter'] = np.where(measured[:, None], matches['centre_variance'], np.inf)
    cos, sin = as_pairs(unit(beam)).T
    xx, xy, yy = cov[:, VX, VX], cov[:, VX, VY], cov[:, VY, VY]
    rows['radial'] = cos**2 * xx + sin * (2 * cos * xy + sin * yy)

    boxed = boxes['fitted'] & (tracks['shape']['model'] == CORNERS)
    angle, boxes = mean[:, HEADING].copy(), rows_of(boxes, boxed)
    angle[boxed], rows['boxed'][boxed], rows['blur'][boxed] = boxes['heading'], True, boxes['blur']
    centre = as_pairs(beam[boxed] * np.exp(-1j * boxes['heading']))
    rows['ends'][boxed] = boxes['extents'] - centre[:, :, None]

    undo, turned = frames['turn'].conj(), np.angle(frames['turn'])
    rows['place'] = (place - frames['shift']) * undo
    rows['velocity'] = (mean[:, VX] + 1j * mean[:, VY]) * undo
    rows['heading'], rows['angle'] = mean[:, HEADING] - turned, angle - turned
    rows['floor'] = groups['floor'] - frames['lift']
    return rows


def as_pairs(vectors: Array) -> Array:
    return np.column_stack([vectors.real, vectors.imag])


def is_crosswise(headings: Array, axes: Array) -> Array:
    """Tell whether headings lie across these axes, which are exp(2i heading), rather than along."""
    return np.asarray((np.exp(2j * headings) * axes.conj()).real[:, None] < 0)


def unit(vectors: Array) -> Array:
    return np.exp(1j * np.angle(vectors))
