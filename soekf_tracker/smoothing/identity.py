"""Which sightings were whose: strays are dropped, and absorbed tracks go to their heirs."""

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.records import rows_of
from soekf_tracker.smoothing.joins import OVERLAP
from soekf_tracker.smoothing.shapes import is_rigid
from soekf_tracker.smoothing.sightings import SPEED, Run, is_ending
from soekf_tracker.tracking.staying import SLACK_GAPS
from soekf_tracker.tracking.tracks import NO_KIND, YOUNG_HITS
from soekf_tracker.tracking.tuning import GATE_SIGMAS, Tuning


def without_strays(run: Run, tuning: Tuning) -> Run:
    """Drop what young tracks took by mistake, while their velocity was open.

    Those are first sightings far from where the later ones lead back to, and whole tracks that
    leapt about for a moment, were never found moving, and were lost.
    """
    rows, frames = run.sightings, run.frames
    order = np.argsort(rows['serial'], kind='stable')
    serials = rows['serial'][order]
    first = np.flatnonzero(np.diff(serials, prepend=-1))
    counts = np.diff(first, append=len(order))
    young = np.flatnonzero(np.arange(len(order)) - np.repeat(first, counts) < YOUNG_HITS)
    of = np.searchsorted(first, young, side='right') - 1
    early = rows_of(rows, order[young])
    later = rows_of(rows, order[first + np.minimum(counts - 1, 3 * YOUNG_HITS)][of])

    seconds = frames['time'][later['frame']] - frames['time'][early['frame']]
    off = np.abs(later['place'] - seconds * later['velocity'] - early['place'])
    deviation = np.sqrt(
        later['variances'][:, SPEED] + tuning.dynamics.velocity_noise**2 * seconds / 3
    )
    room = 2 * np.maximum(early['size'], later['size']).max(axis=1) + frames['gap'][early['frame']]
    lost = (
        (counts[of] <= YOUNG_HITS) & ~later['moving'] & ~is_ending(frames['time'], later['frame'])
    )
    leapt = np.abs(later['velocity']) > tuning.moving_speed
    stray = (off > room + GATE_SIGMAS * deviation * seconds) | lost & leapt
    return run._replace(
        sightings=rows_of(rows, np.delete(np.arange(len(rows)), order[young[stray]]))
    )


def lay_elsewhere(run: Run) -> Array:
    """Tell which sightings were not published, and lay far from their object's first that was."""
    rows, places = run.sightings, np.zeros(run.serials + 1, complex)
    published = (rows['id'] > 0) & ~rows['ended']
    places[rows['object'][published][::-1]] = rows['place'][published][::-1]
    way = np.abs(rows['place'] - places[rows['object']])
    return np.asarray(~published & (way > SLACK_GAPS * run.frames['gap'][rows['frame']]))


def fold(run: Run, tuning: Tuning) -> Array:
    """Return each serial's object. A track that was absorbed soon was its heir all along.

    But scenery stays where it is, so a piece of it that lay elsewhere stays apart.
    """
    rows, time = run.sightings, run.frames['time'][run.sightings['frame']]
    count = run.serials + 1
    objects, ids = np.arange(count), np.zeros(count, int)
    ids[rows['serial']] = rows['id']
    order = np.argsort(rows['serial'], kind='stable')
    bounds = np.searchsorted(rows['serial'][order], np.arange(count + 1))
    votes = np.where(rows['mobile'] | (rows['kind'] != NO_KIND), 1, -1) * rows['returns']
    is_object = np.bincount(rows['serial'], votes, count) > 0
    places = np.zeros(count, complex)
    places[rows['serial']] = rows['place']
    slack = SLACK_GAPS * run.frames['gap'].max(initial=0)
    longest = OVERLAP if is_rigid(tuning) else 0.0
    for serial, heir in sorted(run.heirs.items()):
        own, other = (time[order[bounds[k] : bounds[k + 1]]] for k in (serial, heir))
        if not (len(own) and len(other)):
            continue
        elsewhere = abs(places[serial] - places[heir]) > slack and ids[serial] != ids[heir]
        if elsewhere and not (is_object[serial] or is_object[heir]):
            continue
        beside = other[np.searchsorted(other, own[0]) : np.searchsorted(other, own[-1])]
        if ids[serial] in (0, ids[heir]) or not len(beside) or beside[-1] - beside[0] < longest:
            objects[serial] = objects[heir]
    return objects
