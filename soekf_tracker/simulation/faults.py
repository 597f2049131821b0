"""What real drives do to a lidar's sweeps. Each function changes one sweep of a scene."""

import numpy as np

from soekf_tracker.filter.state import Array, rotation
from soekf_tracker.simulation.scenes import SCENERY, Scene, Sweep
from soekf_tracker.simulation.sensors import Random

SLICES = 36  # of a turn, each taken at one moment


def rained_on(sweep: Sweep, random: Random, share: float = 0.02) -> Sweep:
    """Let some rays return from drops, a few metres out."""
    points, hit = sweep.points.copy(), np.flatnonzero(random.random(len(sweep.points)) < share)
    ranges = np.linalg.norm(points[hit], axis=1)
    points[hit] *= np.minimum(random.uniform(1, 9, len(hit)) / ranges, 1)[:, None]
    return sweep._replace(points=points)


def mirrored(sweep: Sweep, scene: Scene, random: Random, share: float = 0.2) -> Sweep:
    """Add the images that a wet, level road gives of what stands on it."""
    road = -scene.sensor.height
    shown = (sweep.points[:, 2] > road + 0.1) & (random.random(len(sweep.points)) < share)
    images = sweep.points[shown] * [1, 1, -1] + [0, 0, 2 * road]
    return sweep._replace(points=np.vstack([sweep.points, images]))


def jumped(sweep: Sweep, shift: Array, angle: float) -> Sweep:
    """Move the fixed frame, as localisation does when it corrects itself."""
    jump = np.eye(4)
    jump[:2, :2], jump[:2, 3] = rotation(angle), shift
    truth = [
        body._replace(
            centre=jump[:2, :2] @ body.centre + shift,
            heading=body.heading + angle,
            velocity=jump[:2, :2] @ body.velocity,
        )
        for body in sweep.truth
    ]
    position = jump[:3, :3] @ sweep.position + jump[:3, 3]
    return sweep._replace(
        position=position, yaw=sweep.yaw + angle, pose=jump @ sweep.pose, truth=truth
    )


def skewed(
    sweep: Sweep, scene: Scene, random: Random, start: float = 0.0, corrected: bool = False
) -> tuple[Sweep, Array]:
    """Take the sweep again over one period from `start` after its stamp, with each point's time.

    If `corrected`, the driver has allowed for the sensor's motion, though not for the objects'.
    """
    parts, times = [], []
    for index in range(SLICES):
        later = start + (index + 0.5) / SLICES / scene.rate
        vehicle = scene.vehicle.at(sweep.time + later)
        bodies = [
            thing.at(sweep.time + later, SCENERY) for thing in (*scene.actors, *scene.scenery)
        ]
        points = scene.sensor.observe(vehicle.centre, vehicle.heading, bodies, scene.road, random)[
            0
        ]
        share = np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi) + 0.5
        points = points[(share * SLICES).astype(int) % SLICES == index]
        if corrected:
            places = points[:, :2] @ rotation(-vehicle.heading) + vehicle.centre
            points[:, :2] = (places - sweep.position[:2]) @ rotation(sweep.yaw)
        parts.append(points)
        times.append(np.full(len(points), later))
    return sweep._replace(points=np.vstack(parts)), np.concatenate(times)
