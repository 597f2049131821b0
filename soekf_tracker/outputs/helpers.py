"""Two functions from `sensor_msgs_py` and `tf_transformations`, or equals where those are missing.

Neither is on PyPI, and the second fails to import beside some NumPy versions.
"""

import array
import math
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array

try:
    from tf_transformations import quaternion_about_axis
except Exception:  # Beside the wrong NumPy it raises AttributeError.

    def quaternion_about_axis(angle: float, axis: tuple[float, float, float]) -> Any:
        scale = math.sin(angle / 2) / math.hypot(*axis)
        return axis[0] * scale, axis[1] * scale, axis[2] * scale, math.cos(angle / 2)


try:
    from sensor_msgs_py.point_cloud2 import create_cloud_xyz32
except ImportError:

    def create_cloud_xyz32(header: Any, points: Array) -> Any:
        from sensor_msgs.msg import PointCloud2, PointField

        return PointCloud2(
            header=header,
            height=1,
            width=len(points),
            fields=[
                PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1)
                for k, name in enumerate('xyz')
            ],
            point_step=12,
            row_step=12 * len(points),
            data=array.array('B', np.asarray(points, dtype='<f4').tobytes()),
        )


__all__ = ['create_cloud_xyz32', 'quaternion_about_axis']
