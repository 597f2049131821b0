"""The simulator, the demo, and bags read by ROS's own message classes."""

import sys

import numpy as np
import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

import yaml
from PIL import Image
from rclpy.serialization import deserialize_message
from rosbags.rosbag2 import Reader
from sensor_msgs.msg import PointCloud2
from soekf_tracker.msg import EllipseEstimate, EllipseEstimateArray
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from soekf_tracker.offline.bags.writer import types
from soekf_tracker.outputs.definitions import ESTIMATES
from soekf_tracker.outputs.markers import VIEW_FRAME
from soekf_tracker.settings.files import shared_folder


def test_the_messages_have_not_changed():
    """Another hash makes users' bags unplayable."""
    assert types().hash_rihs01(ESTIMATES) == (
        'RIHS01_b294da331d2769d6e4a8bce280f9dbb20970cf38aa9ca7c220204109a350bfd1'
    )
    assert len(EllipseEstimate().covariance) == 49


def test_a_written_bag_opens_with_the_generated_classes(soekf, short_bag):
    soekf('track', short_bag, '--output', 'out', '--output', 'out.csv')
    kinds = {
        '/soekf_tracker/estimates': EllipseEstimateArray,
        '/soekf_tracker/markers': MarkerArray,
    }
    kinds |= {'/tf': TFMessage, '/tf_static': TFMessage}
    read = {topic: [] for topic in kinds}
    with Reader('out') as reader:
        for connection, _, raw in reader.messages():
            assert connection.msgdef.data
            read[connection.topic].append(deserialize_message(bytes(raw), kinds[connection.topic]))
    estimates, markers, tf, static = read.values()
    assert [len(estimates), len(markers), len(tf)] == [30, 30, 30]
    assert [m.transforms[0].child_frame_id for m in static] == ['sensor', VIEW_FRAME]
    rows = [
        (e.id, e.centre.x, e.semi_axes[1], e.covariance[48]) for m in estimates for e in m.estimates
    ]
    table = np.loadtxt('out.csv', delimiter=',', skiprows=1, usecols=(1, 2, 6, 21))
    np.testing.assert_allclose(rows, table, atol=1e-5)
    assert {m.id for m in markers[-1].markers[1:]} == {e.id for e in estimates[-1].estimates}


def test_the_simulator_feeds_the_tracker_and_rviz_finds_its_topics(live):
    truth = live.listen(MarkerArray, '/simulator/markers')
    live.tracker('radar', f'view_frame:={VIEW_FRAME}')
    clouds = live.listen(PointCloud2, '/points')
    live.start('simulator', '-p', 'scene:=radar')

    def full_frames_with_their_truth():
        stamps = [array.markers[0].header.stamp for array in truth]
        full = (m for m in live.estimates if len(m.estimates) == 4 and m.header.stamp in stamps)
        return [(m, truth[stamps.index(m.header.stamp)]) for m in full]

    found, true = live.until(full_frames_with_their_truth)[0]
    boxes = np.array([[m.pose.position.x, m.pose.position.y] for m in true.markers[1:]])
    assert found.header.frame_id == 'odom'
    assert [field.name for field in live.until(lambda: clouds)[-1].fields] == [
        'x',
        'y',
        'z',
        'doppler',
    ]
    assert all(np.hypot(*(boxes - [e.centre.x, e.centre.y]).T).min() < 6 for e in found.estimates)
    live.until(lambda: live.node.count_publishers('/tf_static') == 2)

    view = yaml.safe_load((shared_folder('config') / 'tracker.rviz').read_text())[
        'Visualization Manager'
    ]
    assert view['Global Options']['Fixed Frame'] == VIEW_FRAME
    topics = {display['Topic']['Value'] for display in view['Displays'] if 'Topic' in display}
    live.start('follower')
    live.until(lambda: [t for t in topics if not live.node.count_publishers(f'/{t}')] == ['scan'])


def test_the_demo_reports_stops_and_leaves_a_picture(live, root, tmp_path):
    assert live.run(sys.executable, root / 'scripts/demo.py', 'crossing').wait(150) == 0, live.log
    assert '4 of 4 true objects found' in live.log
    assert Image.open(tmp_path / 'demo.png').size == (960, 640)
