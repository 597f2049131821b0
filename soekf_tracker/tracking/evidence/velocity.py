"""What the filter alone says of movement, for sensors with neither rays nor Doppler speeds."""

from soekf_tracker.filter.algebra import distance_squared
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.filter.state import CHI2_95
from soekf_tracker.jit.compiled import entry
from soekf_tracker.jit.records import Floats
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.tracking.evidence.rates import AGAINST, FOR, LONGEST_LOOK, SLOW
from soekf_tracker.tracking.tracks import Matches, Tracks, speed_of

SLIDING = 0.3  # As the view changes, scenery seems to move at this share of the sensor's speed.


@entry
def add(tracks: Tracks, matches: Matches, view: Viewpoint, movement: Floats) -> None:
    for index in range(len(tracks)):
        track, match = tracks[index], matches[index]
        if not match.measured:
            continue
        mean, cov = track.mean, track.cov
        significance = distance_squared(mean[VX], mean[VY], cov[VX, VX], cov[VX, VY], cov[VY, VY])
        rate = FOR if significance > (CHI2_95 if view.has_boxes else 1) else 2 * SLOW
        if speed_of(track) < SLIDING * view.speed and not view.labelled:
            rate = AGAINST
        movement[index] += rate * min(match.seconds, LONGEST_LOOK)
