"""Two functions from `sensor_msgs_py` and `tf_transformations`, with stand-ins if they are missing.

Neither is on PyPI, and the second fails to import beside some NumPy versions.
"""

import array
import math
from typing import Any

from soekf_tracker.filter.state import Array

try:
    from tf_transformations import quaternion_about_axis
except Exception:  # Beside the wrong NumPy it raises AttributeError.

    def quaternion_about_axis(angle: float, axis: tuple[float, float, float]) -> Any:
        scale = math.sin(angle / 2) / math.hypot(*axis)
        return axis[0] * scale, axis[1] * scale, axis[2] * scale, math.cos(angle / 2)


try:
    from sensor_msgs_py.point_cloud2 import create_cloud
except ImportError:

    def create_cloud(header: Any, fields: list[Any], points: Array) -> Any:
        from sensor_msgs.msg import PointCloud2

        step = points.itemsize * len(fields)
        return PointCloud2(
            header=header,
            height=1,
            width=len(points),
            fields=fields,
            point_step=step,
            row_step=step * len(points),
            data=array.array('B', points.tobytes()),
        )


__all__ = ['create_cloud', 'quaternion_about_axis']
