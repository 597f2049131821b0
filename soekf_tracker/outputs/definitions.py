"""The names of the published types, and the fields of those that ROS's core lacks."""

ESTIMATES = 'soekf_tracker/msg/EllipseEstimateArray'
MARKERS = 'visualization_msgs/msg/MarkerArray'
DETECTIONS = 'vision_msgs/msg/Detection3DArray'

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
