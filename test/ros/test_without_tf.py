"""What the node works out when tf says nothing."""

import itertools

import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

from rooms import lidar, mount, person, room, see
from tf2_msgs.msg import TFMessage

from soekf_tracker.ros.publishing import LATCHED


def test_it_levels_a_tilted_sensor_and_publishes_that(live):
    static = live.listen(TFMessage, '/tf_static', LATCHED)
    live.tracker('lidar_people', SOEKF_NO_NUMBA='1')
    points = see(lidar(), mount(2.2, 0, 20), [*room(), person(4, 1)])
    estimates = live.play(live.publisher(), points=points)
    assert live.estimates[-1].header.frame_id == 'sensor_level'
    assert any(abs(e.centre.x - 4) + abs(e.centre.y - 1) < 0.3 for e in estimates)
    (edge,) = live.until(lambda: static)[-1].transforms
    assert (edge.header.frame_id, edge.child_frame_id) == ('sensor', 'sensor_level')
    assert edge.transform.rotation.y / edge.transform.rotation.w == pytest.approx(-0.176, abs=0.01)


def test_it_warns_of_a_sensor_that_moves(live):
    live.tracker('lidar_people', SOEKF_NO_NUMBA='1')
    publisher, yaws = live.publisher(), itertools.count(0, 3)

    def turn():
        live.answer(publisher, live.next_cloud(see(lidar(), mount(1.2, yaw=next(yaws)), room())))

    live.until(lambda: 'seems to move' in live.log, turn)
    live.status(lambda message, _: 'seems to move' in message and 'odometry' in message)
