"""The names of the published types, and the fields of those that ROS's core lacks."""

ESTIMATES = 'soekf_tracker/msg/EllipseEstimateArray'
TRACKS = 'soekf_tracker/msg/TrackArray'
GRID = 'nav_msgs/msg/OccupancyGrid'
MARKERS = 'visualization_msgs/msg/MarkerArray'
OBJECTS = 'autoware_perception_msgs/msg/TrackedObjects'

VISION_MSGS = {
    'Detection3DArray': ['std_msgs/Header header', 'Detection3D[] detections'],
    'Detection3D': [
        'std_msgs/Header header',
        'ObjectHypothesisWithPose[] results',
        'BoundingBox3D bbox',
        'string id',
    ],
    'ObjectHypothesisWithPose': [
        'ObjectHypothesis hypothesis',
        'geometry_msgs/PoseWithCovariance pose',
    ],
    'ObjectHypothesis': ['string class_id', 'float64 score'],
    'BoundingBox3D': ['geometry_msgs/Pose center', 'geometry_msgs/Vector3 size'],
}
AUTOWARE_MSGS = {
    'TrackedObjects': ['std_msgs/Header header', 'TrackedObject[] objects'],
    'TrackedObject': [
        'unique_identifier_msgs/UUID object_id',
        'float32 existence_probability',
        'ObjectClassification[] classification',
        'TrackedObjectKinematics kinematics',
        'Shape shape',
    ],
    'ObjectClassification': ['uint8 label', 'float32 probability'],
    'TrackedObjectKinematics': [
        'geometry_msgs/PoseWithCovariance pose_with_covariance',
        'geometry_msgs/TwistWithCovariance twist_with_covariance',
        'geometry_msgs/AccelWithCovariance acceleration_with_covariance',
        'uint8 orientation_availability',
        'bool is_stationary',
    ],
    'Shape': ['uint8 type', 'geometry_msgs/Polygon footprint', 'geometry_msgs/Vector3 dimensions'],
}
OPTIONAL_PACKAGES = {'vision_msgs': VISION_MSGS, 'autoware_perception_msgs': AUTOWARE_MSGS}
