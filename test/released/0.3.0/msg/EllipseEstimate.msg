# One tracked object: an upright ellipse in the x-y plane of header.frame_id. SI units.

std_msgs/Header header  # the stamp of the sensor frame

# It stays with the object, starts at 1, and is not used twice while the node runs.
uint64 id

geometry_msgs/Point centre  # z is at half height

# The direction of the longer axis, anticlockwise from x. If heading_known, it points the way the
# object travels, in [-pi, pi]. Otherwise its sign means nothing, and it lies in [-pi/2, pi/2].
float64 orientation

float64[2] semi_axes  # half the length and half the width; the longer comes first
float64 height  # 0 if the sensors cannot tell

geometry_msgs/Vector3 velocity  # along the axes of header.frame_id; z is 0

# Row-major 7x7 covariance of
# [centre.x, centre.y, orientation, semi_axes[0], semi_axes[1], velocity.x, velocity.y].
float64[49] covariance

float64 existence_probability
bool moving
bool heading_known
uint32 point_count  # the object's points in this frame; 0 while it is only predicted
builtin_interfaces/Duration age  # since it was first seen
