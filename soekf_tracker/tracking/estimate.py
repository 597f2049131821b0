"""A track as users get it."""

from dataclasses import dataclass, replace

import numpy as np

from soekf_tracker.filter.motion import constant_velocity_model
from soekf_tracker.filter.state import ORIENTATION, VELOCITY, Array, swap_axes, wrap
from soekf_tracker.tracking.tracks import Tracks

ALONG_TRAVEL = np.pi / 6  # The heading is known if the long axis is this close to the travel.


@dataclass(eq=False, slots=True)
class Estimate:
    """One confirmed object in one frame, in the fixed frame. It mirrors `EllipseEstimate.msg`."""

    id: int
    centre: Array  # x, y, and z at half height
    orientation: float  # of the longer axis; it points ahead if heading_known
    semi_axes: Array  # the longer first
    height: float
    velocity: Array
    covariance: Array  # (7, 7), of [x, y, orientation, l1, l2, vx, vy]
    existence_probability: float
    moving: bool
    heading_known: bool
    point_count: int
    age: float
    kind: str = 'unknown'  # a name from the `sizes` setting
    kind_probability: float = 0.0
    turn_rate: float = 0.0  # rad/s, anticlockwise

    def predict(self, seconds: float) -> 'Estimate':
        """Return the estimate as it will be so much later, with its covariance."""
        transition, noise = constant_velocity_model(seconds, 1.0)
        return replace(
            self,
            centre=self.centre + np.append(self.velocity * seconds, 0),
            covariance=transition @ self.covariance @ transition.T + noise * self.moving,
            age=self.age + seconds,
        )


def estimates(tracks: Tracks, shown: Array, stamp: float) -> list[Estimate]:
    """Describe the tracks that are `shown`, in the order of their ids."""
    rows = np.flatnonzero(shown)
    tracks = tracks[rows[np.argsort(tracks.id[rows])]]
    mean, cov = tracks.mean, tracks.cov
    swap_axes(mean, cov, np.flatnonzero(tracks.semi_axes[:, 1] > tracks.semi_axes[:, 0]))

    travel = tracks.travel
    off_travel = wrap(tracks.orientation - travel, np.pi)
    known = tracks.moving & (np.abs(off_travel) < ALONG_TRAVEL)
    mean[:, ORIENTATION] = np.where(
        known, wrap(travel + off_travel), wrap(tracks.orientation, np.pi)
    )
    # The velocity that is withheld goes into the covariance.
    withheld = tracks.velocity * tracks.still[:, None]
    mean[:, VELOCITY] -= withheld
    cov[:, VELOCITY, VELOCITY] += withheld[:, :, None] * withheld[:, None]

    columns = (
        tracks.id.tolist(),
        np.column_stack([tracks.centre, tracks.bottom + tracks.height / 2]),
        tracks.orientation.tolist(),
        tracks.semi_axes,
        tracks.height.tolist(),
        tracks.velocity,
        cov,
        tracks.existence.tolist(),
        tracks.moving.tolist(),
        known.tolist(),
        (tracks.points * (tracks.last_seen == stamp)).tolist(),
        (stamp - tracks.born).tolist(),
    )
    return list(map(Estimate, *columns))
