"""Where the rays of a cloud start, if it comes in the frame of the world or of the vehicle."""

import re
from dataclasses import replace

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import Returns, along_rays
from soekf_tracker.inputs.transforms import MOUNTS, Placement, TransformBuffer, frame_name
from soekf_tracker.settings.schema import Source

WORLD = re.compile(r'odom|world|earth|global|(^|[/_])(map|init|utm|enu)($|[/_])')
VEHICLE = re.compile(r'base|footprint|chassis|vehicle')
# By measurement model, the names of its sensors' frames, the likeliest first.
SENSORS = {
    'outline': (
        r'lidar|velo|livox|hesai|pandar|ouster|(^|[/_])os\d?_|vlp|mid_?360',
        r'depth',
        r'laser|sensor',
    ),
    'surface': (r'radar',),
}


def sensor_frame(tf: TransformBuffer, frame: str, source: Source, base: str) -> str:
    """Return the frame of the sensor that made a cloud in `frame`; often that frame itself."""
    if source.frame and tf.connects(frame, frame_name(source.frame)):
        return frame_name(source.frame)
    if source.type != 'cloud' or _is_sensor(frame):
        return frame
    below, above = tf.below(frame), len(tf.moving_links(frame))
    carried = [child for child in below if len(tf.moving_links(child)) > above]
    named = (
        [child for child in below if re.search(pattern, child.lower()) and _is_sensor(child)]
        for pattern in SENSORS[source.model]
    )
    sensors = next(filter(None, named), [])
    if WORLD.search(frame.lower()) or base in carried or set(sensors) & set(carried):
        vehicles = [child for child in carried if not WORLD.search(child.lower())]
        vehicles *= source.model == 'outline'  # No other model needs the rays' origin.
        words = set(re.split(r'\W+', source.topic))

        def rank(child: str) -> tuple[int, bool, bool]:
            return len(words & set(child.split('/'))), child in carried, child == base

        return max(sensors or vehicles or [frame], key=rank)
    if not (sensors and (frame == base or VEHICLE.search(frame.lower()))):
        return frame
    mounts = [child for child in sensors if tf.parent(child) not in sensors]  # one a driver
    if len(mounts) == 1:
        return sensors[0]
    return _midpoint_frame(tf, frame, mounts) if source.model == 'outline' else frame


def _midpoint_frame(tf: TransformBuffer, frame: str, lidars: list[str]) -> str:
    """Make a frame in the middle of a vehicle's lidars, since its cloud may be merged from all."""
    pose = np.eye(4)
    pose[:3, 3] = np.mean([tf.lookup(frame, lidar, None)[:3, 3] for lidar in lidars], axis=0)
    tf.place(Placement(frame, f'{frame}_rays', pose, True), 0, MOUNTS)
    return f'{frame}_rays'


def seen_from(returns: Returns, pose: Array, deskewed: bool) -> Returns:
    """Return the points in the frame of a sensor that has this pose (4, 4) in theirs."""
    points = np.array([returns.x, returns.y, returns.z])
    kind = np.float32 if points.dtype == np.float32 else float
    points = points.astype(kind, copy=False)
    with np.errstate(invalid='ignore', over='ignore'):
        zero = np.flatnonzero(points[0] == 0)
        points[0, zero[~points[:, zero].any(axis=0)]] = np.nan  # no return
        points -= pose[:3, 3:].astype(kind)
        x, y, z = pose[:3, :3].T.astype(kind) @ points
        if returns.velocities is not None:
            speeds = along_rays(pose[:3, :3].T @ returns.velocities, x, y, z)
            returns = replace(returns, speeds=speeds, velocities=None)
    boxes = returns.boxes and returns.boxes.turned(pose[:3, :3].T)
    return replace(returns, x=x, y=y, z=z, deskewed=deskewed, boxes=boxes)


def _is_sensor(frame: str) -> bool:
    name = frame.lower()
    patterns = (pattern for model in SENSORS.values() for pattern in model)
    return not WORLD.search(name) and any(re.search(pattern, name) for pattern in patterns)
