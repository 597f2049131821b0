"""Compare a track table with a truth table."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from soekf_tracker.filter.metrics import d_eot, gaussian_wasserstein, gospa
from soekf_tracker.filter.state import CHI2_95, Array, length, mahalanobis_squared, wrap
from soekf_tracker.offline.assignment import assign
from soekf_tracker.offline.files import InputError
from soekf_tracker.offline.tables import Table
from soekf_tracker.tracking.tuning import ELONGATED_RATIO

STAMP_TOLERANCE = 0.006  # s; spreadsheets may round stamps to two decimals
ERRORS = 'centre_error', 'd_eot', 'gaussian_wasserstein', 'velocity_error', 'gospa'
JUDGED = 'position', 'velocity', 'size', 'heading'  # against their covariances
MEANS = (*ERRORS, *(f'{name}_{figure}' for name in JUDGED for figure in ('nees', 'in_95')))
CHI2_95_ONE = 3.841  # as CHI2_95, in one dimension


@dataclass
class Evaluation:
    samples: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))
    frames: int = 0
    objects: int = 0
    false_tracks: int = 0
    id_switches: int = 0
    rows_left_out: int = 0  # of tracks, in frames in which the truth has no row
    # By true id and track id, the frames in which the two were within the cutoff.
    overlaps: Counter[tuple[str, str]] = field(default_factory=Counter)

    def summary(self) -> dict[str, float | None]:
        """Return the figures. A mean without samples is None."""
        means = {
            name: float(np.mean([value for _, value in samples])) if samples else None
            for name in MEANS
            for samples in [self.samples[name]]
        }
        matched = len(self.samples['centre_error'])
        faults = self.objects - matched + self.false_tracks + self.id_switches
        rows = self.objects + matched + self.false_tracks  # of the truth and of the tracks
        return {
            'frames': self.frames,
            'coverage': matched / self.objects if self.objects else None,
            **means,
            'id_switches': self.id_switches,
            'missed': self.objects - matched,
            'false_tracks': self.false_tracks,
            'mota': 1 - faults / self.objects if self.objects else None,
            'idf1': 2 * _identified(self.overlaps) / rows if rows else None,
            'rows_left_out': self.rows_left_out,
        }


def _identified(overlaps: Counter[tuple[str, str]]) -> int:
    """Return IDF1's true positives: the most overlap, if each object has one track for good."""
    if not overlaps:
        return 0
    rows, columns = (np.unique(ids, return_inverse=True)[1] for ids in zip(*overlaps, strict=True))
    frames = np.zeros((rows.max() + 1, columns.max() + 1), int)
    frames[rows, columns] = list(overlaps.values())
    return int(frames[linear_sum_assignment(frames, maximize=True)].sum())


def evaluate(
    tracks: Table,
    truth: Table,
    cutoff: float,
    min_points: int = 0,
    moving_only: bool = False,
    all_frames: bool = False,
) -> Evaluation:
    """Pair tracks with true objects in each of the truth's frames, or else in `all_frames`.

    An object keeps its track while that is within `cutoff`. Objects with fewer than `min_points`,
    or still ones if `moving_only`, count neither way, and neither do the tracks on them.
    """
    if min_points and np.isnan(truth['points']).all() and len(truth['points']):
        raise InputError("the truth has no column 'points'; add it, or leave out --min-points")
    if len(truth['id']) == 0 and not (all_frames and len(tracks['id'])):
        remedy = '; if nothing was there, add --all-frames' * (not all_frames)
        raise InputError(f'the truth table has no rows{remedy}')
    result = Evaluation()
    last_track: dict[str, str] = {}
    for stamp, true, found in _frames(truth, tracks):
        counted = _moves(found) if moving_only else np.ones(len(found['id']), dtype=bool)
        if len(true['id']) == 0 and not all_frames:
            result.rows_left_out += int(counted.sum())
            continue
        scored = ~(true['points'] < min_points) & (_moves(true) | (not moving_only))
        centres, found_centres = _columns(true, 'x y'), _columns(found, 'x y')
        distance = length(centres[:, None] - found_centres)
        previous = np.array([last_track.get(id, '') for id in true['id']], str)
        rows, columns = _pairs(distance / cutoff, previous[:, None] == found['id'])
        counted[columns] = scored[rows]
        rows, columns = rows[scored[rows]], columns[scored[rows]]
        near, nearby = np.nonzero((distance < cutoff) & scored[:, None] & counted)
        result.overlaps.update(zip(true['id'][near], found['id'][nearby], strict=True))

        result.frames += 1
        result.objects += int(scored.sum())
        result.false_tracks += int(counted.sum()) - len(columns)
        errors = _errors(_rows(true, rows), _rows(found, columns))
        errors['gospa'] = np.array([gospa(centres[scored], found_centres[counted], cutoff)])
        for name, values in errors.items():
            result.samples[name] += [(stamp, float(v)) for v in values if np.isfinite(v)]
        for id, track in zip(true['id'][rows], found['id'][columns], strict=True):
            result.id_switches += int(last_track.get(id, track) != track)
            last_track[id] = track
    return result


def _pairs(cost: Array, was_paired: Array) -> tuple[Array, Array]:
    """Pair objects (rows) with tracks at a cost below 1, as CLEAR MOT does: earlier pairs first."""
    rows, columns = np.nonzero((cost < 1) & was_paired)
    columns, first = np.unique(columns, return_index=True)  # Two objects may have had one track.
    rows, free = rows[first], cost < 1
    free[rows], free[:, columns] = False, False
    left, right = np.nonzero(free)
    more_rows, more_columns = assign(left, right, cost[free])
    return np.r_[rows, more_rows], np.r_[columns, more_columns]


@np.errstate(divide='ignore', invalid='ignore')  # Another tracker may state a variance of zero.
def _errors(true: Table, found: Table) -> dict[str, Array]:
    shapes = (_columns(table, 'x y orientation semi_axis_1 semi_axis_2') for table in (true, found))
    pairs = [pair for pair in zip(*shapes, strict=True) if np.isfinite(pair).all()]
    errors = {
        'd_eot': np.array([d_eot(*pair) for pair in pairs]),
        'gaussian_wasserstein': np.array([gaussian_wasserstein(*pair) for pair in pairs]),
    }
    true, found = _longer_first(true), _longer_first(found)
    offsets = {}
    for name, x, y in (
        ('position', 'x', 'y'),
        ('velocity', 'vx', 'vy'),
        ('size', 'semi_axis_1', 'semi_axis_2'),
    ):
        offsets[name] = _columns(found, f'{x} {y}') - _columns(true, f'{x} {y}')
        cov = _columns(found, f'var_{x} cov_{x}_{y} cov_{x}_{y} var_{y}').reshape(-1, 2, 2)
        errors[f'{name}_nees'] = mahalanobis_squared(offsets[name], cov)
    errors['centre_error'] = length(offsets['position'])
    errors['velocity_error'] = length(offsets['velocity'])

    # Both ends of an axis count alike, and a round thing has no heading.
    turn = wrap(found['orientation'] - true['orientation'], np.pi)
    elongated = true['semi_axis_1'] > ELONGATED_RATIO * true['semi_axis_2']
    errors['heading_nees'] = (turn**2 / found['var_orientation'])[elongated]
    for name in JUDGED:
        nees, limit = errors[f'{name}_nees'], CHI2_95_ONE if name == 'heading' else CHI2_95
        errors[f'{name}_in_95'] = nees[np.isfinite(nees)] < limit
    return errors


def _longer_first(table: Table) -> Table:
    """Describe each shape with its longer axis first."""
    crosswise = table['semi_axis_2'] > table['semi_axis_1']
    swapped = {'orientation': table['orientation'] + crosswise * np.pi / 2}
    for pair in ('semi_axis_1', 'semi_axis_2'), ('var_semi_axis_1', 'var_semi_axis_2'):
        for name, other in pair, pair[::-1]:
            swapped[name] = np.where(crosswise, table[other], table[name])
    return table | swapped


def _frames(truth: Table, tracks: Table) -> Iterator[tuple[float, Table, Table]]:
    """Yield the frames of both tables, in the order of their stamps."""
    true_frames, found_frames = _by_stamp(truth), _by_stamp(tracks)
    for stamp, rows in true_frames.items():
        ids = truth['id'][rows].tolist()
        if len(set(ids)) < len(ids):
            raise InputError(
                f'the truth has id {max(ids, key=ids.count)} twice at the stamp {stamp}; if a '
                'spreadsheet rounded the stamps, format that column as text and save it again'
            )
    matches = _matching_stamps(np.array(list(true_frames)), np.array(list(found_frames)))
    pairs = list(zip(true_frames, matches.tolist(), strict=True))
    pairs += [(stamp, stamp) for stamp in found_frames.keys() - set(matches.tolist())]
    for stamp, match in sorted(pairs):
        # Two sensors with one stamp give a track two rows, and the later one includes both updates.
        latest = list({tracks['id'][row]: row for row in found_frames.get(match, [])}.values())
        yield stamp, _rows(truth, true_frames.get(stamp, [])), _rows(tracks, latest)


def _matching_stamps(true: Array, found: Array) -> Array:
    """Return the tracks' stamp for each true one, or NaN.

    A truth whose stamps are not the frames' is refused, since it would pass as missed objects.
    """
    if len(true) == 0 or len(found) == 0:
        return np.full(len(true), np.nan)
    after = np.searchsorted(found, true)
    earlier, later = found[np.maximum(after - 1, 0)], found[np.minimum(after, len(found) - 1)]
    nearest = np.where(np.abs(true - earlier) <= np.abs(later - true), earlier, later)
    unmatched = np.abs(nearest - true) > STAMP_TOLERANCE
    if unmatched.all():
        raise InputError(
            f'the tables share no stamp: the tracks start at {found[0]:.3f} and the truth at '
            f'{true[0]:.3f}; give both in seconds of the same clock, unrounded'
        )
    # A frame without tracks has no rows, but leaves a gap longer than the usual one.
    usual = np.median(np.diff(found)) if len(found) > 1 else 0
    between = unmatched & (earlier < later) & (later - earlier < 1.5 * usual)
    if between.mean() > 0.05:
        raise InputError(
            f"{between.sum()} of the truth's {len(true)} stamps, such as {true[between][0]:.3f}, "
            "fall between the tracks' frames; give the truth at the frames' stamps, unrounded"
        )
    return np.where(unmatched, np.nan, nearest)


def _by_stamp(table: Table) -> dict[float, list[int]]:
    frames = defaultdict(list)
    for row, stamp in enumerate(table['stamp'].tolist()):
        frames[stamp].append(row)
    return dict(sorted(frames.items()))


def _moves(table: Table) -> Array:
    """Use the `moving` column, or else a speed of 0.5 m/s."""
    slow = length(_columns(table, 'vx vy')) < 0.5
    return np.where(np.isnan(table['moving']), ~slow, table['moving'] > 0)


def _rows(table: Table, rows: Array | list[int]) -> Table:
    taken = {name: column[rows] for name, column in table.items()}
    return taken | {'id': taken['id'].astype(str)}


def _columns(table: Table, names: str) -> Array:
    return np.column_stack([table[name] for name in names.split()])
