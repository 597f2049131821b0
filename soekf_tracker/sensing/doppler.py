"""From a driver's Doppler speeds to speeds over the ground, positive away from the sensor."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.sensing.doppler_sign import MOST_SURE, SURE, SignCheck
from soekf_tracker.settings.schema import Source

SPEED_NOISE = 0.1  # m/s, of one point
ODOMETRY_ERROR = 0.03  # the share by which the sensor's own velocity may be wrong
CLEARLY = 4.0  # standard deviations from rest, at which a point moves
SPEED_GAP = 2.0  # m/s; points that differ by more are not neighbours
FASTEST = 300.0  # m/s; beyond it a value is a driver's code for "none"
UNDER_WAY = 0.25  # m/s, from which the background shows what the speeds are relative to
MEMORY = 10.0  # s under way, for which it counts
CLEAR_LEAD = 4.0  # points by which one reading of the background must beat the others
WRAPPED = 0.7  # what a point counts for a reading that needs the speeds to have wrapped round
MOSTLY = 0.8  # If a larger share of the points moves, the background is being misread.
PATIENCE = 2.0  # s for which the background may fit no reading before that is reported
SCENE = 15.0  # gaps; no one object is so long
RECHECK = 0.3  # s between two looks at the background, once it is understood
SAMPLE = 256  # points that stand for a frame
SIGNS = {'auto': 0, 'away': 1, 'toward': -1}
# What still things read, as a multiple of the sensor's speed toward them.
AWAY, TOWARD, GROUND = READINGS = -1, 1, 0


class Doppler(NamedTuple):
    """What a frame's speeds are to be read with."""

    vx: float  # the sensor's velocity
    vy: float
    signed: bool  # Otherwise all speeds may have the wrong sign.
    interval: float  # s since the sensor's previous frame


class SpeedReader:
    """Learns one sensor's convention. `report` takes a line on it, and whether it is a warning."""

    def __init__(self, report: Callable[..., object]) -> None:
        self._report = report
        self._fits = dict.fromkeys(READINGS, 0.0)
        self._reading: int | None = None
        self._sign = 0
        self._sign_check = SignCheck()
        self._highest = self._unexplained = self._unchecked = 0.0

    def read(
        self,
        raw: Array,
        offsets: Array,
        posed: PosedFrame,
        velocity: Array,
        seconds: float,
        source: Source,
    ) -> tuple[Array, Array, Doppler] | None:
        """Return the speeds over the ground and which points move; or None if there is no telling.

        `offsets` (3, n) lead from the sensor to the points, `seconds` after its previous frame.
        """
        known = ~np.isnan(raw)
        if not self._is_filled(raw, known):
            return None
        rays = offsets / np.maximum(np.sqrt(np.einsum('in,in->n', offsets, offsets)), 1e-9)
        closing, pace = velocity @ rays, math.hypot(*velocity)
        some = np.flatnonzero(known)[:: len(raw) // SAMPLE + 1]
        reading = self._choose_reading(raw[some], closing[some], pace, seconds, source)
        if reading is None and pace > 2 * UNDER_WAY:
            self._check(False, seconds * (len(raw) > 0))
            return None
        if SIGNS[source.doppler_sign] * self._sign_check.log_odds < SURE - MOST_SURE:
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
        moving = speeds**2 > CLEARLY**2 * variance
        if np.count_nonzero(moving) < MOSTLY * len(raw):
            self._check(True, seconds)
        elif len(raw):
            at_rest = pace < UNDER_WAY and not _flows(
                raw[some], offsets[:2, some], rays[:2, some], source
            )
            self._check(at_rest, seconds)
        as_given = (sign or 1) * speeds[moving]
        self._sign_check.add(
            posed.stamp, posed.pose[:3, 3], offsets[:, moving], as_given, source.gap
        )
        doppler = Doppler(float(velocity[0]), float(velocity[1]), sign != 0, seconds)
        return speeds, moving, doppler

    def _choose_sign(self, given: int) -> int:
        """Return the sign that the settings or the background give, or else the movers, or 0."""
        if given or abs(self._sign_check.log_odds) > SURE:
            self._sign = given or int(math.copysign(1, self._sign_check.log_odds))
            way = 'away from' if self._sign > 0 else 'toward'
            self._report(f'positive Doppler speeds are {way} the sensor')
        return self._sign

    def _is_filled(self, raw: Array, known: Array) -> bool:
        self._highest = max(self._highest, float(np.abs(raw[known]).max(initial=0)))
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
        allowed = [-sign] if sign else [AWAY, TOWARD]
        allowed = {'sensor': allowed, 'ground': [GROUND]}.get(
            source.doppler_frame, [*allowed, GROUND]
        )
        self._unchecked += seconds
        if self._reading in allowed and self._unchecked < RECHECK:
            return self._reading
        seconds, self._unchecked = self._unchecked, 0.0
        if pace > UNDER_WAY:
            fade, tolerance = math.exp(-min(seconds, 1) / MEMORY), _tolerance(pace)
            for reading in READINGS:
                rest, period = self._unwrapped(raw - reading * closing, pace)
                fit = float((1 / (1 + (rest / tolerance) ** 2)).sum()) * (WRAPPED if period else 1)
                self._fits[reading] = fade * self._fits[reading] + fit
        best, *others = sorted(allowed, key=self._fits.__getitem__, reverse=True)
        if all(self._fits[best] > 1.2 * self._fits[other] + CLEAR_LEAD for other in others):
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
        """Warn if, time after time, next to nothing stands still."""
        self._unexplained = 0.0 if explained else self._unexplained + min(seconds, PATIENCE / 4)
        if self._unexplained > PATIENCE:
            self._report(
                "its Doppler speeds show no still background that fits the vehicle's motion; check "
                'that tf or odometry moves the sensor, its mounting, doppler_sign, doppler_frame, '
                'and that they are m/s',
                True,
            )


def _tolerance(pace: float) -> float:
    return SPEED_NOISE + ODOMETRY_ERROR * pace


def _flows(raw: Array, offsets: Array, rays: Array, source: Source) -> bool:
    """Tell whether a whole scene shares one velocity, as it does for a sensor that travels."""
    if len(raw) < 2 * CLEAR_LEAD or np.ptp(offsets, axis=1).max() < SCENE * source.gap:
        return False
    fitting = np.ones(len(raw), dtype=bool)
    for _ in range(3):
        velocity = np.linalg.lstsq(rays.T[fitting], raw[fitting], rcond=None)[0]
        misfits = np.abs(raw - velocity @ rays)
        fitting = misfits <= np.median(misfits)
    return bool(np.mean(misfits < _tolerance(math.hypot(*velocity))) > 2 / 3)


def _odometry_error(speeds: Array, rays: Array, variance: Array, pace: float) -> Array:
    """Return the velocity that the background seems to have, as far as odometry may be to blame."""
    error, prior = np.zeros(2), (ODOMETRY_ERROR * pace) ** 2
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
