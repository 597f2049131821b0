"""What a robot needs to avoid and follow people, on real nodes."""

import math
import signal
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

from geometry_msgs.msg import PointStamped, PoseStamped
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import LaserScan
from soekf_tracker.msg import TrackArray
from std_msgs.msg import String
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from soekf_tracker import Estimate
from soekf_tracker.outputs import messages, wire
from soekf_tracker.ros.publishing import LATCHED, LATEST, fill
from soekf_tracker.simulation import contents
from soekf_tracker.simulation.scenes import SCENES, SENSOR_FRAME

from live import START
from messages import ns

WAREHOUSE = SCENES['warehouse']
UNUSED_MOUNT = 'mounts.r1/base_link/depth:=[0, 0, 0.3, 0, 0, 0]'  # Gazebo's names have slashes.
MAP_SHIFT = 100.0  # m along x, of odom in the map


class Robot:
    """Plays the warehouse to a tracker, frame by frame. Its map is shifted against its odometry."""

    def __init__(self, live, *parameters):
        self.live, self.process = live, live.tracker('laser', UNUSED_MOUNT, *parameters)
        self._sweeps = WAREHOUSE.sweeps()
        self._scans, self._tf = live.publisher('/scan', LaserScan), live.publisher('/tf', TFMessage)
        self._static = live.publisher('/tf_static', TFMessage, LATCHED)
        mounts = ('base_link', SENSOR_FRAME, (0, 0, 0.19)), ('map', 'odom', (MAP_SHIFT, 0, 0))
        parts = [messages.transform(0, *each, 0)['transforms'][0] for each in mounts]
        self._static.publish(fill(TFMessage(), {'transforms': parts}))

    def play(self, until):
        """Return the true places, and the estimates, of the first frame from this time on."""
        for sweep in self._sweeps:
            stamp = ns(START + sweep.time)
            pose = messages.transform(stamp, 'odom', 'base_link', sweep.position, sweep.yaw)
            self._tf.publish(fill(TFMessage(), pose))
            scan = fill(LaserScan(), contents.scan(WAREHOUSE, sweep, stamp))
            found = self.live.answer(self._scans, scan)
            if sweep.time >= until:
                return [body.centre for body in sweep.truth], found

    def latest(self, received):
        stamp = self.live.estimates[-1].header.stamp
        return self.live.until(lambda: [m for m in received if m.header.stamp == stamp])[0]


def xy(point):
    return point.x, point.y


def value_at(grid, x, y):
    info, corner = grid.info, grid.info.origin.position
    column, row = int((x - corner.x) / info.resolution), int((y - corner.y) / info.resolution)
    return grid.data[row * info.width + column]


def test_tracks_hold_the_estimates_and_their_kinds(live):
    arrays, robot = live.listen(TrackArray, '/soekf_tracker/tracks'), Robot(live)
    places, found = robot.play(4.0)
    tracks = robot.latest(arrays).tracks
    assert [track.estimate for track in tracks] == list(found)
    (walker,) = (t for t in tracks if math.dist(xy(t.estimate.centre), places[0]) < 0.2)
    assert walker.kind == 'person' and walker.kind_probability > 0.5 and walker.estimate.moving


@pytest.mark.parametrize('frame', ['a', 'odom', 'robot/odom'])
def test_the_bytes_of_tracks_are_aligned_whatever_the_texts(frame):
    shape = np.zeros(3), 0.0, np.ones(2), 1.5, np.ones(2), np.eye(7)
    first = Estimate(1, *shape, 1.0, True, True, 50, 3.0, 'car', 0.9, 0.25)
    sent = [
        replace(first, id=k + 1, kind='k' * k, merged_ids=tuple(range(20, 20 + k % 3)))
        for k in range(9)
    ]
    received = deserialize_message(wire.track_array(5, frame, sent), TrackArray).tracks
    assert [(t.estimate.id, t.kind, t.turn_rate, tuple(t.merged_ids)) for t in received] == [
        (e.id, e.kind, 0.25, e.merged_ids) for e in sent
    ]


@pytest.mark.parametrize('ending', ['silence', 'reset', 'exit'])
def test_the_grid_marks_a_walkers_way_until_the_tracker_stops(live, ending):
    grids = live.listen(OccupancyGrid, '/soekf_tracker/occupancy', LATEST)  # as Nav2 subscribes
    robot = Robot(live, f'tracks.max_coast:={2 if ending == "silence" else 1000}')
    robot.play(4.0)
    grid = robot.latest(grids)
    assert grid.header.frame_id == 'odom' and len(grid.data) == grid.info.width * grid.info.height
    assert value_at(grid, *WAREHOUSE.actors[0].path(5.0)) == 100 and not value_at(grid, 0.7, 0)
    if ending == 'reset':
        live.call(Trigger, 'reset', Trigger.Request())
    elif ending == 'exit':
        robot.process.send_signal(signal.SIGINT)
    live.until(lambda: not any(grids[-1].data))
    assert grids[-1].info.origin == grid.info.origin and grids[-1].info.width == grid.info.width


def test_a_zone_in_the_map_hides_a_walker_and_is_drawn_in_odom(live):
    markers = live.listen(MarkerArray, '/soekf_tracker/markers')
    corners = [MAP_SHIFT + 1, -0.6, MAP_SHIFT + 4.5, -0.6, MAP_SHIFT + 4.5, 0.6, MAP_SHIFT + 1, 0.6]
    robot = Robot(live, 'zone_frame:=map', f'zones.dock:={corners}', 'zones.off:=[]')
    places, found = robot.play(4.0)
    assert min(math.dist(xy(e.centre), places[0]) for e in found) > 0.6
    shown = {m.ns: m for m in live.until(lambda: markers)[-1].markers}
    assert shown['zone_name'].text == 'dock' and shown['zone'].header.frame_id == 'odom'
    assert shown['zone'].pose.position.x + shown['zone'].points[0].x == pytest.approx(1)

    def change(name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return live.call(SetParameters, 'set_parameters', request).results[0]

    assert 'lie on one line' in change('zones.dock', [0.0, 0.0, 1.0, 1.0, 2.0, 2.0]).reason
    assert change('zone_frame', 'mpa').successful
    places, found = robot.play(5.5)
    assert min(math.dist(xy(e.centre), places[0]) for e in found) < 0.2
    live.status(lambda message, _: "zone_frame 'mpa'" in message and 'map' in message)


def test_the_follower_stays_with_the_person_ahead_and_then_with_the_one_clicked(live):
    poses, statuses = live.listen(PoseStamped, '/follower/pose'), []
    live.node.create_subscription(
        String, '/follower/status', lambda m: statuses.append(m.data), LATEST
    )
    live.start('follower')
    robot, clicks = Robot(live), live.publisher('/clicked_point', PointStamped)
    live.until(lambda: statuses and statuses[-1].startswith('waiting: nothing arrives'))
    for time in (4.0, 7.0, 8.5):  # Three others pass meanwhile.
        places, _ = robot.play(time)
        target = robot.latest(poses)
        assert target.header.frame_id == 'odom'
        assert math.dist(xy(target.pose.position), places[0]) < 0.25
    assert abs(target.pose.orientation.z) < 0.2 and statuses[-1].startswith('following')

    def click(frame, x, y):
        fields = {'header': messages.header(0, frame), 'point': messages.xyz(x, y)}
        clicks.publish(fill(PointStamped(), fields))

    click('nowhere', 0, 0)
    live.until(lambda: "tf does not lead from 'nowhere'" in live.log)
    click('map', MAP_SHIFT + 50, 0)
    live.until(lambda: 'no track is near' in live.log)
    click('map', MAP_SHIFT + places[1][0], places[1][1])
    live.until(lambda: 'Taking the track' in live.log)
    places, _ = robot.play(10.0)
    assert math.dist(xy(robot.latest(poses).pose.position), places[1]) < 0.3
    live.until(lambda: statuses[-1].startswith('unsure: nothing arrives'))


def test_the_follower_names_a_parameter_of_the_wrong_type(live):
    assert live.start('follower', '-p', 'max_distance:=far').wait(60) == 2
    assert 'max_distance' in live.log
