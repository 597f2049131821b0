"""The whole smoother, from a run's sightings to each frame's estimates."""

from collections.abc import Iterator

import numpy as np

from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, STATES, TINY, TURN, VX, VY, X, Y
from soekf_tracker.filter.state import Array, rotation, transposed
from soekf_tracker.jit.records import rows_of, table
from soekf_tracker.settings.schema import Settings
from soekf_tracker.smoothing.identity import fold, lay_elsewhere, without_strays
from soekf_tracker.smoothing.joins import join
from soekf_tracker.smoothing.lives import Lives
from soekf_tracker.smoothing.sightings import AT_ONCE, COPIED, Run, as_pairs, joined
from soekf_tracker.smoothing.states import MOVES, SCENERY, STANDS, STATE, states
from soekf_tracker.tracking.estimate import Estimates
from soekf_tracker.tracking.movement import PRIOR_LOG_ODDS
from soekf_tracker.tracking.rows import describe
from soekf_tracker.tracking.tracks import DETECTED, NO_KIND, YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import tuning_for

PASSES = 2  # of a path's fit; the second gives outliers less weight
CERTAIN = 0.98  # the existence probability that a detector's object must reach to be kept


class Smoother:
    """A run's objects, revised with all that was seen of them."""

    def __init__(self, run: Run, settings: Settings) -> None:
        self._tuning = tuning = tuning_for(settings)
        self._run = run = without_strays(run, tuning)
        rows, objects = run.sightings, fold(run, tuning)

        objects = join(self._fit(objects, (STANDS, MOVES), 1), len(objects), tuning)[objects]
        self._states = self._fit(objects, (SCENERY, STANDS, MOVES), PASSES)
        self._ids = _least(rows['id'], rows['object'], len(objects))
        self.ids = self._ids[objects]  # by serial; 0 for what was never confirmed

    def frames(self) -> Iterator[Estimates]:
        """Yield each frame's estimates."""
        frames, tuning = self._run.frames, self._tuning
        order = np.argsort(self._states['frame'], kind='stable')
        bounds = np.searchsorted(self._states['frame'][order], np.arange(len(frames) + 1)).tolist()
        tracks, start = table(Track, 0), 0
        for k, stamp in enumerate(frames['stamp'].tolist()):
            first, last = bounds[k], bounds[k + 1]
            if last > start + len(tracks):
                start = first
                tracks = self._tracks(rows_of(self._states, order[first : last + AT_ONCE]))
            rows, covs = describe(tracks[first - start : last - start], stamp, tuning)
            yield Estimates(rows, covs, tuning.dynamics, self._run.kinds)

    def _fit(self, objects: Array, sorts: tuple[int, ...], passes: int) -> Array:
        """Return the states of the confirmed objects of these sorts, object after object."""
        rows, frames = self._run.sightings, self._run.frames
        rows['object'] = owner = objects[rows['serial']]

        def count(chosen: Array) -> Array:
            return np.bincount(owner[chosen], rows['returns'][chosen], len(objects))

        outline = frames['outline'][rows['frame']]
        nameless = outline & (rows['kind'] == NO_KIND)
        sort = np.where(count(nameless) > count(~nameless), SCENERY, STANDS)
        unsettled = np.zeros(len(objects), bool)
        unsettled[owner] = ~rows['still']  # The last sighting decides.
        sort[(unsettled | (count(rows['moving']) > 0)) & (not self._tuning.static)] = MOVES
        order = np.lexsort((-rows['returns'], rows['frame'], owner))
        order = order[~((sort[owner] == SCENERY) & lay_elsewhere(self._run))[order]]
        # Of two sightings in one frame, the one with more points stays.
        order = order[np.diff(owner[order] * len(frames) + rows['frame'][order], prepend=-1) != 0]
        # Live, a detector's box is published at first sight. A real object becomes certain later.
        certain = (rows['existence'] > CERTAIN) & (count(rows['id'] > 0)[owner] >= YOUNG_HITS)
        real = (rows['id'] > 0) & ((rows['model'] != DETECTED) | certain)
        order = order[(count(real) > 0)[owner[order]]]
        found = [np.zeros(0, STATE)]
        for each in sorts:
            chosen = order[sort[owner[order]] == each]
            cuts = np.unique(np.searchsorted(owner[chosen], owner[chosen[::AT_ONCE]]))
            for part in np.split(chosen, cuts)[1:]:
                lives = Lives(rows_of(rows, part), frames)
                found.append(states(lives, frames['time'], each, passes, self._tuning))
        return joined(found)

    def _tracks(self, found: Array) -> Array:
        """Return states as tracks, in the fixed frame of their time."""
        tracks, frames = table(Track, len(found)), rows_of(self._run.frames, found['frame'])
        mean, cov, turn = tracks['mean'], tracks['cov'], frames['turn']
        for part, fields in COPIED.items():
            for name in {name for name, *_ in fields} & set(STATE.names or ()):
                tracks[part][name] = found[name]
        tracks['id'], life = self._ids[found['object']], tracks['life']
        tracks['shape']['bottom'] = found['bottom'] + frames['lift']
        life['born'], life['last_seen'] = frames['stamp'] - found['age'], frames['stamp']
        tracks['lasting'], tracks['noise_scale'] = found['lasting'], found['noise_scale']
        life['hits'], movement = YOUNG_HITS + 1, tracks['movement']
        movement['log_odds'], movement['has_moved'] = PRIOR_LOG_ODDS, found['mobile']
        movement['stopped'] = frames['stamp'] - found['stood']
        tracks['sighting']['looks_still'] = found['velocity'] == 0
        mean[:, X:HEADING] = as_pairs(found['place'] * turn + frames['shift'])
        mean[:, HEADING], mean[:, LENGTH:VX] = np.angle(found['axis'] * turn**2) / 2, found['size']
        mean[:, VX:TURN] = as_pairs(found['velocity'] * turn)
        mean[:, TURN:] = found['manoeuvre']
        both = np.zeros((len(found), 4, 4))
        both[:, :2, :2] = both[:, 2:, 2:] = rotation(np.angle(turn))
        motion, others = np.array([X, Y, VX, VY]), np.r_[HEADING:VX, TURN:STATES]
        turned = both @ found['cov'].astype(float) @ transposed(both)
        cov[:, motion[:, None], motion] = (turned + transposed(turned)) / 2
        variances = np.hstack([found['variances'], found['manoeuvre_variances']])
        cov[:, others, others] = variances + TINY
        return tracks


def _least(ids: Array, objects: Array, count: int) -> Array:
    """Return the least id that each object had, or 0."""
    least, order = np.zeros(count, int), np.argsort(-ids)[: np.count_nonzero(ids)]
    least[objects[order]] = ids[order]
    return least
