"""Move tracks on in time, with as much noise as their recent motion calls for."""

import math

from soekf_tracker.filter.algebra import clamp, scale, turn_pair
from soekf_tracker.filter.manoeuvre import HEADING, STATES, VX, VY, X, Y, advance
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Floats2
from soekf_tracker.tracking.tracks import NO_KIND, Track, Tracks, Tuning

MEMORY = 0.4  # s for which a surprise counts
CALM, STARTLED = 1.5, 6.0  # squared standard deviations of surprise
DRAG = 0.4  # s in which scenery forgets the velocity that its changing view suggests


@entry
def predict(tracks: Tracks, stamp: float, tuning: Tuning) -> None:
    for track in tracks:
        if not track.resting:
            bring_up(track, stamp, tuning)


@compiled
def bring_up(track: Track, stamp: float, tuning: Tuning) -> None:
    mean, cov, dt = track.mean, track.cov, stamp - track.predicted
    if track.resting:
        dt = min(dt, DRAG)
    if is_scenery(track):
        for index in range(VX, STATES):
            scale(mean, cov, index, math.exp(-dt / DRAG))
    advance(mean, cov, dt, tuning.dynamics, agitation(track), track.steered)
    track.predicted, fade = stamp, math.exp(-dt / MEMORY)
    track.expected[0], track.expected[1] = mean[VX], mean[VY]
    track.expected[2] = cov[VX, VX] + cov[VY, VY]
    track.surprise[0] *= fade
    track.surprise[1] *= fade


@compiled
def is_scenery(track: Track) -> bool:
    """Tell a wall or a post from a thing that is parked or pausing, and may set off."""
    return track.resting and track.kind == NO_KIND and not track.has_moved


@compiled
def agitation(track: Track) -> float:
    """Return 0 for steady motion, up to 1 while the velocity is corrected the same way."""
    if track.resting:
        return 1.0
    squared = track.surprise[0] ** 2 + track.surprise[1] ** 2
    return clamp((squared - CALM) / (STARTLED - CALM), 0.0, 1.0)


@compiled
def note_surprise(track: Track, seconds: float) -> None:
    """Book the velocity's correction by an update, so long after the one before."""
    gained = (track.expected[2] - track.cov[VX, VX] - track.cov[VY, VY]) / 2
    if gained > 0:
        weight = math.sqrt((1 - math.exp(-2 * seconds / MEMORY)) / gained)
        for axis in range(2):
            step = weight * (track.mean[VX + axis] - track.expected[axis])
            track.surprise[axis] = clamp(track.surprise[axis] + step, -4.0, 4.0)


@entry
def follow_jump(tracks: Tracks, jump: Floats2) -> None:
    """Carry the tracks along with a planar jump (4, 4) of the fixed frame."""
    angle = math.atan2(jump[1, 0], jump[0, 0])
    for track in tracks:
        turn_pair(track.mean, track.cov, X, angle)
        turn_pair(track.mean, track.cov, VX, angle)
        track.mean[X] += jump[0, 3]
        track.mean[Y] += jump[1, 3]
        track.mean[HEADING] += angle
        track.bottom += jump[2, 3]
        x, y = track.offset[0], track.offset[1]
        track.offset[0] = jump[0, 0] * x + jump[0, 1] * y
        track.offset[1] = jump[1, 0] * x + jump[1, 1] * y
