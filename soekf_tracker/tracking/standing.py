"""Standing as a way to move, for tracks of which only places are measured, such as boxes.

This is an interacting multiple model filter. The track's own filter is the hypothesis that it
moves, steadily or in a manoeuvre. `Rest` is the hypothesis that it stands, and holds only a place.
The probability m that it moves is `Movement.log_odds`. Over dt, and then for a measured centre z,

    m <- m (1 - stop_rate dt) + (1 - m) SET_OFF_RATE dt
    m / (1 - m) <- m / (1 - m) * t(z; moving place, its covariance) / t(z; rest, its covariance)

where t is Student's density, so that one wild box decides nothing. As probability passes from one
hypothesis to the other, it takes its state along. Users get the mixture of both.
"""

import math

from soekf_tracker.filter.algebra import add_planar, distance_squared, turned_covariance
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, STATES, TINY, VX, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.tracking.movement import MAX_LOG_ODDS
from soekf_tracker.tracking.state import is_object, speed_of, velocity_variance
from soekf_tracker.tracking.tracks import DETECTED, Track
from soekf_tracker.tracking.tuning import ELONGATED_RATIO, Tuning

# The filter's rate is that of a parked car, since a higher one lets noise pass for a start. A
# prediction must hold the start of a waiting car too, and has the prior of `set_off_noise`.
SET_OFF_RATE = 0.03  # 1/s
PRIOR_STARTS = 2.0
PRIOR_STANDING_SECONDS = 8.0
UNSEEN_STANDING_SECONDS = 4.0  # for which a thing has stood when it is first seen standing
START_SECONDS = 2.0  # of a manoeuvre's acceleration, which give the speed that a start leads to
STOP_SHARE = 0.2  # of the movers that slow down to under `moving_speed`, which stay stopped
SET_OFF_SECONDS = 0.7  # of a manoeuvre's acceleration, which a thing that sets off has behind it
SIDEWAYS_SHARE = 0.1  # of a vehicle's unknown speed, which may be across its heading
WANDER_SECONDS = 10.0  # in which the place that a still thing seems to have moves by one error
DEGREES_OF_FREEDOM = 4.0
SHARPNESS = 2.0  # the factor on the log-odds, by which the published mean leans
# The bound on the log-odds leaves a hypothesis this much, only so that it can come back.
LEAST_PROBABILITY = 1 / (1 + math.exp(MAX_LOG_ODDS))
Place = tuple[float, float, float, float, float]  # x, y, and their covariance


@compiled
def moving_probability(track: Track) -> float:
    return 1 / (1 + math.exp(-track.movement.log_odds))


@compiled
def end(track: Track) -> None:
    """Leave the filter with the mixture, for a sensor that has other evidence of movement."""
    if track.rest.in_use:
        mix(track, track.mean, track.cov)
        track.rest.in_use = False


@compiled
def mix(track: Track, mean: Array, cov: Array) -> None:
    """Turn the track's state, or a copy of it, into the mixture of both hypotheses.

    The mean then leans towards the likelier one, and the covariance grows by that shift. Bare
    points keep the filter's place, since they are slow to show a start and the rest would lag.
    """
    stands, way = max(1 - moving_probability(track) - LEAST_PROBABILITY, 0.0), track.work
    place = _rest_place(track) if track.shape.model == DETECTED else _moving_place(track)
    _add_rest(track, mean, cov, place, stands)
    lean = 1 / (1 + math.exp(SHARPNESS * track.movement.log_odds)) - stands
    for i in range(STATES):
        mean[i] += lean * way[i]
        for j in range(STATES):
            cov[i, j] += lean**2 * way[i] * way[j]


@compiled
def pass_time(track: Track, dt: float, tuning: Tuning) -> None:
    """Let it set off or stop."""
    moving, slow = moving_probability(track), tuning.moving_speed**2 + TINY
    spread = slow + velocity_variance(track) / 2
    # A speed's random walk reaches zero at a rate of its diffusion times its density there.
    stop_rate = STOP_SHARE * tuning.dynamics.velocity_noise**2
    stop_rate *= math.exp(-(speed_of(track) ** 2) / (2 * spread)) / spread
    stops = moving * -math.expm1(-stop_rate * dt)
    sets_off = (1 - moving) * -math.expm1(-SET_OFF_RATE * dt)
    moves, stands = moving - stops + sets_off + TINY, 1 - moving + stops - sets_off + TINY
    track.movement.log_odds = math.log(moves / stands)
    if not track.rest.in_use:
        return
    rest = _mixture(_rest_place(track), _moving_place(track), stops / stands)
    _add_rest(track, track.mean, track.cov, _rest_place(track), sets_off / moves)
    speed = SET_OFF_SECONDS * tuning.dynamics.velocity_noise
    widen_velocity(track, sets_off / moves * speed**2)
    _set_rest(track, rest)


@compiled
def widen_velocity(track: Track, variance: float) -> None:
    """Add the variance of an unknown speed. A vehicle's is mostly along its heading."""
    cos, sin = math.cos(track.mean[HEADING]), math.sin(track.mean[HEADING])
    is_vehicle = track.shape.votes and track.mean[LENGTH] > ELONGATED_RATIO * track.mean[WIDTH]
    across = variance * (SIDEWAYS_SHARE**2 if is_vehicle else 1.0)
    add_planar(track.cov, VX, turned_covariance(cos, sin, variance, across))


@compiled
def set_off_noise(track: Track, agility: float, tuning: Tuning) -> tuple[float, float]:
    """Return the variances that a standing thing's velocity gains in a second, along and across.

    How often it sets off is unknown. Under a gamma prior, having stood for the time s leaves the
    rate PRIOR_STARTS / (PRIOR_STANDING_SECONDS + s). Each start is a step in the velocity.
    """
    if not (is_object(track) or track.rest.in_use):
        return 0.0, 0.0
    stood = max(track.life.last_seen - track.movement.stopped, 0.0)
    speed = START_SECONDS * agility * tuning.dynamics.velocity_noise
    variance = PRIOR_STARTS / (PRIOR_STANDING_SECONDS + stood) * speed**2
    one, other = track.mean[LENGTH], track.mean[WIDTH]
    if is_object(track) and max(one, other) > ELONGATED_RATIO * min(one, other):
        return variance, SIDEWAYS_SHARE**2 * variance
    return variance / 2, variance / 2


@compiled
def density(track: Track, centre: Place) -> float:
    """Return the density of a measured centre under the mixture."""
    moves = _student(_moving_place(track), centre)
    if not track.rest.in_use:
        return moves
    moving = moving_probability(track)
    return moving * moves + (1 - moving) * _student(_rest_place(track), centre)


@compiled
def weigh(track: Track, centre: Place, seconds: float, slide: float, stray: float) -> float:
    """Update the rest with a measured centre, before the filter takes that.

    Return the centre's log-likelihood ratio of moving to standing. A still thing's centre may have
    slid by the variance `slide` in the `seconds` since the last. `stray` is the density of centres
    that are not its own.
    """
    if not track.rest.in_use:
        track.rest.in_use = True
        _set_rest(track, _moving_place(track))
    if track.life.hits == 0:
        return 0.0
    x, y, xx, xy, yy = _rest_place(track)
    wander = seconds / WANDER_SECONDS
    xx, yy = xx + wander * centre[2] + slide, yy + wander * centre[4] + slide
    rest = x, y, xx, xy + wander * centre[3], yy
    moves, stands = _student(_moving_place(track), centre), _student(rest, centre)
    # One that has left for good will stop where it is then, and not where it last stood.
    left = (
        1 - moving_probability(track) < 2 * LEAST_PROBABILITY and stands < LEAST_PROBABILITY * moves
    )
    _set_rest(track, centre if left else _updated(rest, centre, _doubt(rest, centre)))
    return math.log((moves + stray) / (stands + stray))


@compiled
def doubt(track: Track, centre: Place) -> float:
    """Return the factor on a centre's covariance that makes the filter's update Student's."""
    return _doubt(_moving_place(track), centre)


@compiled
def _doubt(place: Place, centre: Place) -> float:
    return max((DEGREES_OF_FREEDOM + _misfit(place, centre)) / (DEGREES_OF_FREEDOM + 2), 1.0)


@compiled
def _misfit(a: Place, b: Place) -> float:
    return distance_squared(a[0] - b[0], a[1] - b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4])


@compiled
def _student(a: Place, b: Place) -> float:
    area = 2 * math.pi * math.sqrt(max((a[2] + b[2]) * (a[4] + b[4]) - (a[3] + b[3]) ** 2, 1e-100))
    return float((1 + _misfit(a, b) / DEGREES_OF_FREEDOM) ** (-DEGREES_OF_FREEDOM / 2 - 1) / area)


@compiled
def _updated(place: Place, centre: Place, factor: float) -> Place:
    """Return the Kalman update of a place, with the centre's covariance times `factor`."""
    x, y, xx, xy, yy = place
    a, b, c = xx + factor * centre[2], xy + factor * centre[3], yy + factor * centre[4]
    determinant, dx, dy = max(a * c - b * b, 1e-100), centre[0] - x, centre[1] - y
    p, q = (xx * c - xy * b) / determinant, (xy * a - xx * b) / determinant
    r, s = (xy * c - yy * b) / determinant, (yy * a - xy * b) / determinant
    xx, xy, yy = xx - p * xx - q * xy, xy - p * xy - q * yy, yy - r * xy - s * yy
    return x + p * dx + q * dy, y + r * dx + s * dy, xx, xy, yy


@compiled
def _mixture(a: Place, b: Place, share: float) -> Place:
    """Return the moments of a mixture in which `b` has this share."""
    dx, dy, both = b[0] - a[0], b[1] - a[1], share * (1 - share)
    xx = a[2] + share * (b[2] - a[2]) + both * dx * dx
    xy = a[3] + share * (b[3] - a[3]) + both * dx * dy
    yy = a[4] + share * (b[4] - a[4]) + both * dy * dy
    return a[0] + share * dx, a[1] + share * dy, xx, xy, yy


@compiled
def _add_rest(track: Track, mean: Array, cov: Array, rest: Place, share: float) -> None:
    """As `_mixture`, for a whole state. At rest it has the same shape, and no motion.

    The way from the old mean to the one at rest is left in `track.work`.
    """
    way = track.work
    for i in range(STATES):
        way[i] = rest[i] - mean[i] if i <= Y else -mean[i] * (i >= VX)
    for i in range(STATES):
        for j in range(i + 1):
            of_shape = j >= HEADING and i <= WIDTH
            at_rest = rest[2 + i + j] if i <= Y else TINY * (i == j)
            at_rest = cov[i, j] if of_shape else at_rest
            mixed = cov[i, j] + share * (at_rest - cov[i, j] + (1 - share) * way[i] * way[j])
            cov[i, j] = cov[j, i] = mixed
        mean[i] += share * way[i]


@compiled
def _moving_place(track: Track) -> Place:
    return track.mean[X], track.mean[Y], track.cov[X, X], track.cov[X, Y], track.cov[Y, Y]


@compiled
def _rest_place(track: Track) -> Place:
    place, covariance = track.rest.centre, track.rest.covariance
    return place[0], place[1], covariance[0], covariance[1], covariance[2]


@compiled
def _set_rest(track: Track, new: Place) -> None:
    place, covariance = track.rest.centre, track.rest.covariance
    place[0], place[1], covariance[0], covariance[1], covariance[2] = new
