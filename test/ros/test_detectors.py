"""The node between a detector and Autoware."""

import numpy as np
import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import MarkerArray

from soekf_tracker.inputs.detectors import DETECTIONS
from soekf_tracker.inputs.packed import POSE_ARRAY
from soekf_tracker.outputs.definitions import OBJECTS
from soekf_tracker.ros.subscriptions import message_class

from boxes import KINDS, detection, listed, passing_car


def installed(kind):
    return message_class(kind) or pytest.skip(f'needs {kind}')


def drive(live, publisher, kind, steps):
    frames = (deserialize_message(passing_car(kind, step), installed(kind)) for step in steps)
    return [live.answer(publisher, frame) for frame in frames][-1]


@pytest.mark.parametrize('kind', KINDS)
def test_each_detectors_message_becomes_autowares_objects(live, kind):
    objects = live.listen(installed(OBJECTS), '/soekf_tracker/objects')
    markers = live.listen(MarkerArray, '/soekf_tracker/markers')
    live.tracker('detections')
    (car,) = drive(live, live.publisher('/detections', installed(kind)), kind, range(30))
    assert (car.centre.x, car.velocity.x) == pytest.approx((15.8, 2), abs=0.3)
    stamp = live.estimates[-1].header.stamp
    (same,) = live.until(lambda: [m for m in objects if m.header.stamp == stamp])[0].objects
    linear = same.kinematics.twist_with_covariance.twist.linear
    assert same.kinematics.pose_with_covariance.pose.position == car.centre
    assert np.hypot(linear.x, linear.y) == pytest.approx(np.hypot(car.velocity.x, car.velocity.y))
    assert same.shape.dimensions.x == 2 * car.semi_axes[0]
    live.until(lambda: any(m.id == car.id for array in markers for m in array.markers))


def test_the_node_outlives_bad_boxes_and_bad_class_names(live):
    live.tracker('detections', 'sources.detector.class_names:=1=car, 2=bus')
    publisher = live.publisher('/detections', installed(DETECTIONS))
    publisher.publish(listed(DETECTIONS, [detection((320, 240, 0), (80, 120, 0))]))
    live.status(lambda _, values: values.get('dropped: malformed') == '1')
    changes = [Parameter('sources.detector.class_names', value=v) for v in ('car', '3=van')]
    request = SetParameters.Request(parameters=[change.to_parameter_msg() for change in changes])
    results = live.call(SetParameters, 'set_parameters', request).results
    assert [result.successful for result in results] == [False, True]
    assert len(drive(live, publisher, DETECTIONS, range(1, 10))) == 1 and 'pixels' in live.log


def test_boats_tracks_by_radar_alone_and_says_that_the_lidar_is_silent(live):
    live.tracker('boats')
    publisher = live.publisher('/radar/detections', installed(POSE_ARRAY))
    assert len(drive(live, publisher, POSE_ARRAY, range(0, 300, 25))) == 1
    live.status(lambda message, _: 'on /lidar/detections: check its driver' in message)
