"""Keep the published places of what counts as still in line with its published velocity of zero.

An object may creep, too slowly for the rays or the speeds to tell. If its centre keeps going one
way, its velocity is published after all. But the part of a wall that is in view also slides along
as the sensor passes, and scraps of a hedge follow each other like one fast thing. Nothing moves
there: the track has come to hold another piece, and so it gets a new id.
"""

from soekf_tracker.filter.algebra import gain_over, norm
from soekf_tracker.filter.manoeuvre import TINY, VX, X, Y
from soekf_tracker.jit.compiled import compiled, on_tables
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.movement import SCENERY, STILL, stillness
from soekf_tracker.tracking.state import is_object, longer_semi_axis, speed_of
from soekf_tracker.tracking.tracks import MAX_MERGED_IDS, ROUND, YOUNG_HITS, Track, Tracks
from soekf_tracker.tracking.tuning import Tuning

SLACK_GAPS = 2.0  # by which a still thing's centre may seem to shift as the view changes
DRIFT_SECONDS = 3.0  # over which the steps of its centre are averaged
CREEP_SHARE = 0.5  # of `moving_speed`, from which that mean is creeping


@on_tables
def review(tracks: Tracks, serial: int, frame: Frame, tuning: Tuning) -> int:
    """Find what creeps, and renew what has left its place. Return the last `serial` after that."""
    slack = SLACK_GAPS * frame.source.gap
    for track in tracks:
        stay, is_round = track.stay, track.shape.model == ROUND
        if is_object(track) or is_round and track.life.hits > YOUNG_HITS:
            stay.object_size = max(stay.object_size, longer_semi_axis(track))
        if track.id == 0 or track.ended or track.movement.moving or track.rest.in_use:
            _restart(track)
            continue
        if track.predicted > stay.time:
            _follow(track, tuning)
        stay.creeping = _creeps(track, slack, tuning)
        # A new guess at an object's hidden end shifts its centre by up to its size.
        if _strayed(track) > slack + stay.object_size and not track.movement.has_moved:
            serial += 1
            track.id, track.serial, track.life.born, stay.object_size = 0, serial, frame.stamp, 0.0
            for rank in range(MAX_MERGED_IDS):
                track.merged_ids[rank] = 0.0
            _restart(track)
    return serial


@compiled
def _creeps(track: Track, slack: float, tuning: Tuning) -> bool:
    """Tell whether its centre drifts, and is that of an object which may really be doing so."""
    stay, is_round = track.stay, track.shape.model == ROUND
    drifts = norm(stay.drift[0], stay.drift[1]) > CREEP_SHARE * tuning.moving_speed
    drifts |= is_round and _strayed(track) > slack / 2  # It has no hidden end to explain that.
    # It is whole unless it has grown into a wall since it seemed an object.
    whole = stay.object_size > max(longer_semi_axis(track) - slack, 0.0)
    slow = is_round or speed_of(track) < tuning.dynamics.crawl
    return drifts and (whole and slow or track.movement.has_moved)


@compiled
def _strayed(track: Track) -> float:
    return norm(track.mean[X] - track.stay.anchor[0], track.mean[Y] - track.stay.anchor[1])


@compiled
def _restart(track: Track) -> None:
    stay = track.stay
    stay.time, stay.creeping = track.predicted, False
    for axis in range(2):
        stay.centre[axis] = stay.anchor[axis] = track.mean[X + axis]
        stay.drift[axis] = 0.0


@compiled
def _follow(track: Track, tuning: Tuning) -> None:
    """Average the centre's step into the drift, and move the anchor by the published velocity."""
    stay, mean, seconds = track.stay, track.mean, track.predicted - track.stay.time
    step = mean[X] - stay.centre[0], mean[Y] - stay.centre[1]
    # A jump counts as no more than creeping. The rays would show a faster box, but may miss legs.
    fastest = tuning.dynamics.crawl if track.shape.model == ROUND else tuning.moving_speed
    share = min(fastest * seconds / (norm(step[0], step[1]) + TINY), 1.0)
    gain, stay.time = gain_over(seconds, DRIFT_SECONDS), track.predicted
    for axis in range(2):
        stay.centre[axis] = mean[X + axis]
        stay.drift[axis] += gain * (share * step[axis] / seconds - stay.drift[axis])
        if not is_halted(track):
            stay.anchor[axis] += seconds * mean[VX + axis]
        # Neither the errors of that velocity nor an object's first guess must count for ever.
        if not is_halted(track) or is_object(track):
            stay.anchor[axis] += gain * (mean[X + axis] - stay.anchor[axis])


@compiled
def is_fixed(track: Track) -> bool:
    """Tell whether it is scenery that stays in its place."""
    return stillness(track) == SCENERY and not track.stay.creeping


@compiled
def is_halted(track: Track) -> bool:
    """Tell whether its velocity is published as zero."""
    return stillness(track) >= STILL and not track.stay.creeping
