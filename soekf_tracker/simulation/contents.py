"""A simulated scene's frames as message contents."""

import numpy as np

from soekf_tracker.outputs import messages
from soekf_tracker.outputs.messages import Fields
from soekf_tracker.simulation.scenes import BASE_FRAME, FIXED_FRAME, SENSOR_FRAME, Scene, Sweep
from soekf_tracker.simulation.sensors import Lidar
from soekf_tracker.tracking.estimate import Estimate


def mount(scene: Scene, stamp: int) -> Fields:
    return messages.transform(stamp, BASE_FRAME, SENSOR_FRAME, (0, 0, scene.sensor.height), 0)


def odometry(sweep: Sweep, stamp: int) -> Fields:
    return messages.transform(stamp, FIXED_FRAME, BASE_FRAME, sweep.position, sweep.yaw)


def scan(scene: Scene, sweep: Sweep, stamp: int) -> Fields:
    assert isinstance(scene.sensor, Lidar)
    beams, reach = scene.sensor.columns, scene.sensor.max_range
    return messages.scan(stamp, SENSOR_FRAME, sweep.points, beams, reach)


def truth(scene: Scene, sweep: Sweep) -> list[Estimate]:
    """Return the true objects as estimates without error."""
    found = []
    for body, count in zip(sweep.truth, sweep.counts, strict=True):
        turned, moving = body.semi_axes[1] > body.semi_axes[0], bool(np.hypot(*body.velocity) > 0.1)
        found.append(
            Estimate(
                id=body.id,
                centre=np.append(body.centre, scene.road.height(body.centre) + body.height / 2),
                orientation=float(body.heading + turned * np.pi / 2),
                semi_axes=np.sort(body.semi_axes)[::-1].copy(),
                height=body.height,
                velocity=body.velocity,
                covariance=np.zeros((7, 7)),
                existence_probability=1.0,
                moving=moving,
                heading_known=moving and not turned,
                point_count=count,
                age=sweep.time,
            )
        )
    return found
