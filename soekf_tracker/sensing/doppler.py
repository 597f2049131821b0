"""From a driver's Doppler speeds to speeds over the ground, positive away from the sensor."""

import math
from collections.abc import Callable

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.inputs.transforms import Twist
from soekf_tracker.sensing.doppler_sign import MAX_LOG_ODDS, SURE_LOG_ODDS, SignCheck
from soekf_tracker.sensing.frame import APPEARED, Doppler
from soekf_tracker.sensing.points.columns import APPEARANCE, DX, SPEED, Pooled
from soekf_tracker.sensing.poses.ego import STALE_SECONDS, Ego
from soekf_tracker.settings.schema import Source

SPEED_NOISE = 0.1  # m/s, of one point
ODOMETRY_ERROR_SHARE = 0.03  # by which the sensor's own velocity may be wrong
MOVING_SIGMAS = 4.0  # from rest, at which a point moves
SPEED_GAP = 2.0  # m/s; points that differ by more are not neighbours
UNDER_WAY_SPEED = 0.25  # m/s, from which the background shows what the speeds are relative to
MEMORY_SECONDS = 10.0  # under way, for which the background counts
LEAD_POINTS = 4.0  # by which one reading of the background must beat the others
WRAPPED_WEIGHT = 0.7  # of a point, for a reading that needs the speeds to have wrapped round
MAX_MOVING_SHARE = 0.8  # If more of the points move, the background is being misread.
PATIENCE_SECONDS = 2.0  # for which the background may fit no reading before that is reported
SCENE_GAPS = 15.0  # No one object is so long.
RECHECK_SECONDS = 0.3  # between two looks at the background, once it is understood
MAX_TESTED_POINTS = 256
SIGNS = {'auto': 0, 'away': 1, 'toward': -1}
# What still things read, as a multiple of the sensor's speed toward them.
AWAY, TOWARD, GROUND = READINGS = -1, 1, 0
NO_DOPPLER = Doppler()


class SpeedReader:
    """Learns one sensor's convention. `report` takes a line on it, and whether it is a warning."""

    def __init__(self, report: Callable[..., object]) -> None:
        self._report = report
        self._fits = dict.fromkeys(READINGS, 0.0)
        self._reading: int | None = None
        self._sign = 0
        self._sign_check = SignCheck()
        self._unexplained = self._unchecked = 0.0
        # The highest speed of the last frame, and that which two frames in a row have lately had.
        self._latest = self._lasting = 0.0

    @property
    def _highest(self) -> float:
        return max(self._lasting, self._latest)

    def read(
        self, posed: PosedFrame, pooled: Pooled, twist: Twist, ego: Ego, source: Source
    ) -> tuple[Doppler, Array]:
        """Turn the columns' speeds into those over the ground, or NaN. Return which move too."""
        rows, found = pooled.rows, None
        if pooled.has_speeds and (posed.twist is not None or ego.interval < STALE_SECONDS):
            seconds = min(ego.interval, STALE_SECONDS)
            found = self._over_ground(rows, posed, np.array(twist[:3]), seconds, source)
        elif pooled.has_speeds and np.any(np.abs(rows[SPEED]) > 0):
            # The sensor's own motion is not known yet, and most things stand still.
            found = np.zeros(1), np.zeros(len(pooled.keys), bool), Doppler(measured=True)
        if found is None:
            rows[SPEED] = np.nan
            return NO_DOPPLER, np.zeros(len(pooled.keys), bool)
        rows[SPEED], moves, doppler = found
        rows[APPEARANCE:DX, moves] = [[APPEARED], [0.0], [0.0]]
        return doppler, moves

    def _over_ground(
        self, rows: Array, posed: PosedFrame, velocity: Array, seconds: float, source: Source
    ) -> tuple[Array, Array, Doppler] | None:
        """Return the speeds over the ground and which move; or None if there is no telling."""
        raw, offsets, known = rows[SPEED], rows[DX:], ~np.isnan(rows[SPEED])
        if not self._is_filled(raw, known, seconds):
            return None
        rays = offsets / np.maximum(np.sqrt(np.einsum('in,in->n', offsets, offsets)), 1e-9)
        closing, pace = velocity @ rays, math.hypot(*velocity)
        some = np.flatnonzero(known)[:: len(raw) // MAX_TESTED_POINTS + 1]
        reading = self._choose_reading(raw[some], closing[some], pace, seconds, source)
        if reading is None and pace > 2 * UNDER_WAY_SPEED:
            self._check(False, seconds * (len(raw) > 0))
            return None
        if SIGNS[source.doppler_sign] * self._sign_check.log_odds < SURE_LOG_ODDS - MAX_LOG_ODDS:
            self._report('things move against their Doppler speeds; check doppler_sign', True)
        sign = self._choose_sign(SIGNS[source.doppler_sign] or -(reading or 0))

        speeds, variance = (sign or 1) * raw, np.full(len(raw), SPEED_NOISE**2)
        if reading is None:
            variance += (closing / 2) ** 2
        elif pace:
            speeds += closing * (reading != GROUND)
            if reading != GROUND and (found := self._unwrapped(speeds, pace))[1]:
                speeds = np.where(np.abs(found[0]) < 2 * _tolerance(pace), found[0], speeds)
                self._report('the vehicle outruns its Doppler range, so the speeds wrap round')
            variance += (pace**2 - closing**2) * math.radians(source.bearing_noise) ** 2
            speeds -= _odometry_error(speeds[some], rays[:2, some], variance[some], pace) @ rays[:2]
        moving = speeds**2 > MOVING_SIGMAS**2 * variance
        if np.count_nonzero(moving) < MAX_MOVING_SHARE * len(raw):
            self._check(True, seconds)
        elif len(raw):
            scene = raw[some], offsets[:2, some], rays[:2, some]
            self._check(pace < UNDER_WAY_SPEED and not _flows(*scene, source), seconds)
        self._sign_check.add(posed, offsets[:, moving], (sign or 1) * speeds[moving], source.gap)
        doppler = Doppler(True, sign != 0, float(velocity[0]), float(velocity[1]))
        return speeds, moving, doppler

    def _choose_sign(self, given: int) -> int:
        """Return the sign that the settings or the background give, or else the movers, or 0."""
        if given or abs(self._sign_check.log_odds) > SURE_LOG_ODDS:
            self._sign = given or int(math.copysign(1, self._sign_check.log_odds))
            way = 'away from' if self._sign > 0 else 'toward'
            self._report(f'positive Doppler speeds are {way} the sensor')
        return self._sign

    def _is_filled(self, raw: Array, known: Array, seconds: float) -> bool:
        if known.any():
            before, self._latest = self._latest, float(np.abs(raw[known]).max())
            # It fades, but not to zero: a scene may stand still for hours.
            faded = self._lasting * math.exp(-seconds / MEMORY_SECONDS)
            self._lasting = max(faded, min(self._lasting, SPEED_NOISE), min(before, self._latest))
        if not known.all():
            self._report('some Doppler speeds are NaN or absurd; those points count by place', True)
        if known.any() and not self._highest:
            self._report(
                'its Doppler speeds are all zero, and are left out until one is not; if things do '
                'move, check the driver and doppler_field',
                True,
            )
        return self._highest > 0 and (bool(known.any()) or not len(raw))

    def _choose_reading(
        self, raw: Array, closing: Array, pace: float, seconds: float, source: Source
    ) -> int | None:
        """Return the reading, of those that the settings allow, that leaves most points still."""
        sign = SIGNS[source.doppler_sign]
        allowed = [] if source.doppler_frame == 'ground' else [-sign] if sign else [AWAY, TOWARD]
        allowed += [] if source.doppler_frame == 'sensor' else [GROUND]
        self._unchecked += seconds
        if self._reading in allowed and self._unchecked < RECHECK_SECONDS:
            return self._reading
        seconds, self._unchecked = self._unchecked, 0.0
        if pace > UNDER_WAY_SPEED:
            fade, tolerance = math.exp(-min(seconds, 1) / MEMORY_SECONDS), _tolerance(pace)
            for reading in READINGS:
                rest, period = self._unwrapped(raw - reading * closing, pace)
                fit = float((1 / (1 + (rest / tolerance) ** 2)).sum())
                fit *= WRAPPED_WEIGHT if period else 1
                self._fits[reading] = fade * self._fits[reading] + fit
        best, *others = sorted(allowed, key=self._fits.__getitem__, reverse=True)
        if all(self._fits[best] > 1.2 * self._fits[other] + LEAD_POINTS for other in others):
            self._reading = best
            self._report(
                "its Doppler speeds are already compensated for the vehicle's motion"
                if best == GROUND
                else "its Doppler speeds include the vehicle's motion, which is taken out"
            )
        elif self._reading not in allowed:
            self._reading = None
        return self._reading

    def _unwrapped(self, speeds: Array, pace: float) -> tuple[Array, float]:
        """Take out the period by which the background has wrapped round, and return that or 0."""
        if pace < self._highest - _tolerance(pace):
            return speeds, 0.0
        far = np.abs(speeds[np.abs(speeds) > 1.8 * self._highest])
        if len(far) <= len(speeds) / 10:
            return speeds, 0.0
        period = float(np.median(far))
        return speeds - period * np.round(speeds / period), period

    def _check(self, explained: bool, seconds: float) -> None:
        longer = self._unexplained + min(seconds, PATIENCE_SECONDS / 4)
        self._unexplained = 0.0 if explained else longer

    @property
    def doubt(self) -> str | None:
        """Return a warning for as long as, time after time, next to nothing stands still."""
        if self._unexplained <= PATIENCE_SECONDS:
            return None
        return (
            "its Doppler speeds show no still background that fits the vehicle's motion; check "
            'that tf or odometry moves the sensor, its mounting, doppler_sign, doppler_frame, '
            'and that they are m/s'
        )


def _tolerance(pace: float) -> float:
    return SPEED_NOISE + ODOMETRY_ERROR_SHARE * pace


def _flows(raw: Array, offsets: Array, rays: Array, source: Source) -> bool:
    """Tell whether a whole scene shares one velocity, as it does for a sensor that travels."""
    if len(raw) < 2 * LEAD_POINTS or np.ptp(offsets, axis=1).max() < SCENE_GAPS * source.gap:
        return False
    fitting = np.ones(len(raw), dtype=bool)
    for _ in range(3):
        velocity = np.linalg.lstsq(rays.T[fitting], raw[fitting], rcond=None)[0]
        misfits = np.abs(raw - velocity @ rays)
        fitting = misfits <= np.median(misfits)
    return bool(np.mean(misfits < _tolerance(math.hypot(*velocity))) > 2 / 3)


def _odometry_error(speeds: Array, rays: Array, variance: Array, pace: float) -> Array:
    """Return the velocity that the background seems to have, as far as odometry may be to blame."""
    error, prior = np.zeros(2), (ODOMETRY_ERROR_SHARE * pace) ** 2
    for slack in (prior, prior / 9, 0.0):
        spread = variance + slack
        weighted = rays / (spread * (1 + (speeds - error @ rays) ** 2 / (4 * spread)) ** 2)
        (xx, xy), (_, yy) = (weighted @ rays.T).tolist()
        xx, yy = xx + 1 / (prior + 1e-12), yy + 1 / (prior + 1e-12)
        if not (determinant := xx * yy - xy * xy) > 0:  # All rays lie along one line.
            break
        error = np.array([[yy, -xy], [-xy, xx]]) @ (weighted @ speeds) / determinant
    return error


def speed_depth(speeds: Array, moving: Array, dense: bool) -> Array:
    """Return a coordinate for `cluster` that parts movers from each other and from the still.

    `dense` points show every limb, and the stretch of a long side that has no speed along the beam.
    """
    depth = speeds / (2 * SPEED_GAP) if dense else np.copysign(1.0, speeds) + speeds / SPEED_GAP
    return np.where(moving, depth, 0.0)
