"""What Doppler speeds say of a track's movement, and of its being more than clutter."""

import math

from soekf_tracker.filter.algebra import norm
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Floats
from soekf_tracker.sensing.doppler import Doppler
from soekf_tracker.sensing.frame import Columns, Viewpoint
from soekf_tracker.tracking.evidence.mirrors import is_mirror_image
from soekf_tracker.tracking.evidence.rates import AGAINST, FOR, LONGEST_LOOK, SLOW
from soekf_tracker.tracking.groups import Group, Groups
from soekf_tracker.tracking.movement import is_slow
from soekf_tracker.tracking.tracks import Match, Matches, Track, Tracks, is_outlined, speed_of
from soekf_tracker.tracking.tuning import Tuning

CLUTTER, NEAR = 130.0, 10.0  # Moving clutter has the density CLUTTER / (range + NEAR)^2.
BEST_RATIO = 30.0  # the most by which one frame favours an object over clutter
LONGEST_SIGHTING = 0.07  # s that one sighting counts for at most, however long the silence before
MIRRORED_FOR = 1.0  # s for which a mirror image stays one; a wall gives points only now and then


@entry
def add(
    tracks: Tracks,
    matches: Matches,
    groups: Groups,
    columns: Columns,
    costs: Floats,
    view: Viewpoint,
    doppler: Doppler,
    seconds: float,
    tuning: Tuning,
    existence: Floats,
    movement: Floats,
) -> None:
    interval = min(doppler.interval, LONGEST_LOOK)
    for index in range(len(tracks)):
        track, match, group = tracks[index], matches[index], groups.rows[index]
        rate = _rate(track, match, tuning)
        if view.has_rays or is_outlined(track, view.stamp):  # Rays judge what has no speed.
            movement[index] += rate * interval * (rate != SLOW)
        elif group.count == 0:  # Clutter comes and goes, so silence speaks against a mover.
            since = min(seconds, LONGEST_LOOK)  # `detection` has counted this much already
            movement[index] += SLOW * (interval - since if match.in_field else since)
        elif match.measured:
            ratio = _ratio_to_clutter(group, groups, columns, costs, view)
            if ratio > 1:
                existence[index] = math.log(ratio)  # It says more than a mere detection does.
                if not track.movement.moving:  # What only sways has speeds too, but gets nowhere.
                    progress = max(speed_of(track) / tuning.gap, 1.0)
                    rate = min(rate, FOR / 2 * min(math.log(ratio), progress))
            age = view.stamp - track.life.born
            if group.moves and is_mirror_image(track, tracks, columns, view, doppler, tuning):
                track.speeds.mirrored_until = age + MIRRORED_FOR
            rate = AGAINST if age < track.speeds.mirrored_until else rate
            movement[index] += rate * min(view.stamp - track.life.last_seen, LONGEST_SIGHTING)


@compiled
def _rate(track: Track, match: Match, tuning: Tuning) -> float:
    """Return the log-odds a second that its speeds give for movement."""
    if match.fitting_speeds > match.zero_speeds / 2:
        return FOR
    if match.zero_speeds and is_slow(track, tuning):
        return AGAINST
    return 0.0 if track.movement.moving else SLOW  # What crosses the beam has no speed along it.


@compiled
def _ratio_to_clutter(
    group: Group, groups: Groups, columns: Columns, costs: Floats, view: Viewpoint
) -> float:
    """Return how much likelier its moving points are with the track than as clutter alone."""
    total = 0.0
    for column in groups.items[group.first : group.first + group.count]:
        if columns.moves[column]:
            distance = norm(columns.x[column] - view.x, columns.y[column] - view.y)
            total += math.exp(-costs[column]) * (distance + NEAR) ** 2 / CLUTTER
    return min(1 + total, BEST_RATIO)
