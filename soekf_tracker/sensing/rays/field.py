"""A sensor's field of view: from its settings, its message, or where its points have been."""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.recheck import Recheck
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.inputs.transforms import Twist
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.sensing.rays.image import NO_RAY
from soekf_tracker.sensing.rays.projection import bearing_share
from soekf_tracker.settings.schema import Settings

BINS = 72
MEMORY_POINTS = 10_000  # Older ones fade.
RECHECK_SECONDS = 0.5  # between looks, once there have been so many
FRESH_SHARE = 0.05  # of the points, which must be new before the sector is worked out again
STRAY_SHARE = 0.02  # of the busiest bearing's points, which a bearing in view has at least
BOX_SETTLING_SECONDS = 10.0  # before which a detector has found too little to show its view
BOX_REACH_RATIO = 1.25  # of its view to its farthest box
BLIND_SHARE = 1 / 12  # of a turn; a wider gap in a cloud that shows the ground is out of view


class Field:
    def __init__(self) -> None:
        self._counts, self._recheck = np.zeros(BINS), Recheck(RECHECK_SECONDS)
        self._points = self._fresh = 0
        self._sector = 0.0, 0.0  # the middle bearing and the half-width, in the sensor's frame
        self._reach, self._since = 0.0, math.inf

    def viewpoint(
        self, posed: PosedFrame, settings: Settings, kept: Array, twist: Twist
    ) -> Viewpoint:
        returns, source = posed.returns, settings.sources[posed.source]
        middle, half_width = 0.0, math.radians(source.field_of_view) / 2
        farthest = min(source.max_range, returns.max_range)
        if len(settings.sources) > 1 and source.field_of_view == 360 and not source.has_rays:
            # Its view is where points have been, so that it ends no other sensor's tracks.
            if self._recheck.is_due(posed.stamp, self._points > MEMORY_POINTS) and kept.any():
                self._learn(returns.x[kept], returns.y[kept])
            self._since = min(self._since, posed.stamp)
            if returns.boxes is None:
                (middle, half_width), farthest = self._sector, self._reach
            elif posed.stamp - self._since > BOX_SETTLING_SECONDS:
                middle, half_width = self._sector
                half_width = math.pi if half_width > math.pi / 2 else half_width
                farthest = min(farthest, BOX_REACH_RATIO * self._reach)
        elif returns.sector is not None and returns.sector[1] < half_width:
            middle, half_width = returns.sector
        (xx, xy, _, x), (yx, yy, _, y), (_, _, _, z), _ = posed.pose.tolist()
        cos, sin, (vx, vy, _, roll, pitch, _) = math.cos(middle), math.sin(middle), twist
        bearing = math.atan2(yx * cos + yy * sin, xx * cos + xy * sin)
        speed, tilt_rate = math.hypot(vx, vy), math.hypot(roll, pitch)
        return Viewpoint(x, y, z, bearing, half_width, source.min_range, farthest, speed, tilt_rate)

    def _learn(self, x: Array, y: Array) -> None:
        """Take points in the sensor's frame."""
        fading = math.exp(-len(x) / MEMORY_POINTS)
        bins = (np.arctan2(y, x) * (BINS / math.tau) + BINS).astype(np.int64) % BINS
        self._counts = fading * self._counts + np.bincount(bins, minlength=BINS)
        self._reach = max(fading * self._reach, float(np.hypot(x, y).max()))
        self._points, self._fresh = self._points + len(x), self._fresh + len(x)
        if self._fresh > FRESH_SHARE * min(self._points, MEMORY_POINTS):
            self._fresh = 0
            seen = np.flatnonzero(self._counts > STRAY_SHARE * self._counts.max())
            gaps = np.diff(seen, append=seen[0] + BINS)
            widest = gaps.argmax()
            width, last = BINS + 1 - int(gaps[widest]), int(seen[widest])
            self._sector = (last + 1 - width / 2) * math.tau / BINS, width * math.pi / BINS


@compiled
def beams_of(sensor: Viewpoint, beams: int) -> tuple[int, int]:
    """Return the first of a range image's beams that the sensor covers, and their number."""
    start = sensor.bearing - sensor.half_width
    first = int(bearing_share(math.cos(start), math.sin(start), float) * beams) % beams
    return first, round(sensor.half_width / math.pi * beams)


@compiled
def swept_beams(image: Array) -> tuple[int, int]:
    """As `beams_of`, for the beams between which an image (rows, beams) has returns."""
    (rows, beams), row = image.shape, 0
    first = last = after = widest = -1
    for beam in range(beams):
        for _ in range(rows):  # The row that had the last return is likely to have the next.
            if image[row, beam] < NO_RAY:
                if last >= 0 and beam - last > widest:
                    widest, after = beam - last, beam
                first, last = beam if first < 0 else first, beam
                break
            row = (row + 1) % rows
    if first + beams - last > widest:
        widest, after = first + beams - last, first
    return (0, beams) if first < 0 or widest < BLIND_SHARE * beams else (after, beams + 1 - widest)
