"""`soekf track` and `soekf inspect` on set-ups that need something worked out."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypcd4 import Encoding, PointCloud
from rooms import OPTICAL, box, camera, lidar, mount, person, room, see
from rosbags.rosbag2 import Writer

from soekf_tracker import load_settings
from soekf_tracker.inputs.feed import Feed
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.packed import LIVOX, OLD_CLOUD, RADAR_SCAN
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.offline.bags.folders import Folder
from soekf_tracker.offline.bags.reader import Bag
from soekf_tracker.offline.replay import play
from soekf_tracker.offline.tables import read_table

from messages import START, XYZ, blob, cloud, driver_types, ns, odometry, packed, posed_tf

TIMES = np.arange(20) / 10
RAYS = lidar(columns=360)
PILLARS = [box(x, y, 0.4, 0.4, 4) for x, y in ((3, 3), (8, -3), (-2, -4), (9, 2))]


def walker(time):
    return np.array([6.0, 1.2 * time - 1.5])


def sweep(pose, time, rays=RAYS, **options):
    boxes = [*room(2.6), *PILLARS, person(*walker(time))]
    return see(rays, pose, boxes, seed=round(10 * time), **options)


def record(*messages):
    """Write (topic, seconds, message), where a message may be a type and its bytes."""
    store, connections = driver_types(), {}
    with Writer('bag', version=8) as writer:
        for topic, time, message in sorted(messages, key=lambda entry: entry[1]):
            kind = message[0] if isinstance(message, tuple) else message.__msgtype__
            data = message[1] if isinstance(message, tuple) else store.serialize_cdr(message, kind)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], ns(START + time), data)


def clouds(path, topic='/front/cloud', **options):
    return [(topic, t, cloud(sweep(path(t), t, **options), START + t)) for t in TIMES]


@pytest.fixture
def track(soekf):
    def track(*options, bag='bag', start=START):
        """Check that the walker alone is seen to move, and return the statistics and the log."""
        more = '--config', 'lidar_people', '--output', 't.csv', '--stats', 's.json'
        code, said = soekf('track', bag, *more, *options)
        assert code == 0, said
        table = read_table(Path('t.csv'))
        moving = table['moving'] == 1
        truth = np.array([walker(stamp - start) for stamp in table['stamp'][moving]])
        assert moving.sum() >= 12 and len(set(table['id'][moving])) == 1
        assert np.abs(np.c_[table['x'], table['y']][moving] - truth).max() < 0.3
        return json.loads(Path('s.json').read_text()), said

    return track


@pytest.mark.parametrize(
    ('pose', 'options'),
    [
        pytest.param(mount(1.4, 180, 6), {}, id='upside down'),
        pytest.param(mount(0.4), {}, id='on a small robot'),
        pytest.param(mount(0.9), {'floor': False}, id='without the floor'),
        pytest.param(mount(2.3, 0, 20) @ OPTICAL, {'rays': camera()}, id='a depth camera'),
    ],
)
def test_a_fixed_sensor_without_tf_tracks_people_and_stays_exactly_fixed(track, pose, options):
    record(*clouds(lambda _: pose, **options))
    stats, said = track()
    assert 'with no poses from tf or odometry' in stats['findings']['poses']
    assert said.count(stats['findings']['lidar: down']) == 1


def driving(time):
    return mount(0, yaw=8 * time, x=time) @ mount(0.9, 0, 12)


def test_a_tilted_sensor_that_moves_without_poses_gets_them_from_its_clouds(track):
    pytest.importorskip('kiss_icp', reason='KISS-ICP has no wheel for this platform')
    record(*clouds(driving))
    stats, _ = track()
    assert stats['findings']['poses'] == "Tracking in the frame 'odom', with poses from KISS-ICP"
    assert not stats['doubts']


def test_poses_are_estimated_from_before_a_standing_sensor_sets_off(soekf):
    pytest.importorskip('kiss_icp', reason='KISS-ICP has no wheel for this platform')

    def path(time):
        return mount(1.3, 180, x=0.4 * max(time - 4, 0) ** 2)

    times, feed = np.arange(30) / 5, Feed(load_settings('lidar_people'), Health(print))
    record(*(('/points', t, cloud(sweep(path(t), t / 3), START + t)) for t in times))
    frames = []
    for message in play(Bag(Path('bag'), print), feed):
        while delivery := feed.next_frame(message.time / 1e9):
            frames.append(delivery.frame)
    assert np.array([f.pose for f in frames]) == pytest.approx(
        np.array([path(time) for time in times]), abs=0.15
    )


def test_without_kiss_icp_it_says_what_is_missing(soekf, monkeypatch):
    monkeypatch.setitem(sys.modules, 'kiss_icp.config', None)
    record(*clouds(driving))
    code, said = soekf('inspect', 'bag')
    assert code == 0 and 'seems to move' in said and 'pip install kiss-icp' in said


def test_odometry_in_a_namespace_beside_another_robot(track, soekf):
    messages = clouds(driving, '/a/cloud') + [('/b/cloud', 0, cloud(blob(5)))]
    for time in TIMES:
        messages.append(('/a/odom', time + 0.01, odometry(START + time, 'o', 'b', driving(time))))
        messages.append(('/b/tf', time, posed_tf(START + time, 'o', 'b', mount(1, x=9))))
    record(*messages, ('/a/tf_static', 0.3, posed_tf(0, 'b', 'sensor', np.eye(4))))
    stats, _ = track('--topic', '/a/cloud')
    assert (stats['frames'], stats['fixed_frame']) == (20, 'o')
    said = soekf('track', 'bag', '--topic', '/a/cloud', '--param', 'pose_topic=/odom')[1]
    assert 'give one of /a/odom, /a/tf_static, /b/tf' in said


@pytest.mark.parametrize('kind', [LIVOX[1], OLD_CLOUD])
def test_messages_that_list_their_points(track, kind):
    rays = RAYS[RAYS[:, 0] > 0.7]
    rows = (np.pad(sweep(mount(1.2), time, rays), [(0, 0), (0, 1)]) for time in TIMES)
    data = (packed(kind, points, START + time) for points, time in zip(rows, TIMES, strict=True))
    record(*(('/raw', time, (kind, one)) for time, one in zip(TIMES, data, strict=True)))
    assert track()[0]['frames'] == 20


def test_a_bag_of_radars_gets_that_preset_and_every_topic(soekf):
    rows, layout = np.c_[blob(9), np.ones(12)], XYZ | {'range_rate': ('f4', 12)}
    messages = [('/left', t, (RADAR_SCAN, packed(RADAR_SCAN, rows, START + t))) for t in TIMES]
    messages += [
        ('/right', t + 0.05, cloud(blob(9), START + t + 0.05, layout=layout)) for t in TIMES
    ]
    record(*messages)
    for options in ([], ['--config', 'radar'], ['--topic', 'left', '--topic', 'right']):
        said = soekf('track', 'bag', *options)[1]
        assert 'Using radar on /left, /right' in said and '40 frames' in said


@pytest.mark.parametrize(
    ('name', 'encoding', 'options', 'start'),
    [
        (lambda k: f'{1750000000 + k / 10:.6f}.pcd', Encoding.BINARY_COMPRESSED, [], 1750000000),
        (lambda k: f'top_{1750000000 * 10**9 + k * 10**8}.pcd', Encoding.BINARY, [], 1750000000),
        (lambda k: f'cloud{k}.pcd', Encoding.ASCII, ['--rate', 10], 0),
        (lambda k: f'{k:06}.bin', None, [], 0),
    ],
)
def test_a_folder_of_clouds(track, name, encoding, options, start):
    Path('clouds').mkdir()
    for k, time in enumerate(TIMES):
        points = np.pad(sweep(mount(1.2), time, RAYS[RAYS[:, 0] > 0.7]), [(0, 0), (0, 1)])
        if encoding:
            PointCloud.from_xyzi_points(points).save(Path('clouds', name(k)), encoding)
        else:
            points.astype('<f4').tofile(Path('clouds', name(k)))
    said = track(*options, bag='clouds', start=start)[1]
    assert ('10 Hz is assumed; set --rate' in said) == (encoding is None)


@pytest.fixture(scope='module')
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp('garbled')


def only_content(folder, name, data):
    for old in folder.iterdir():
        old.unlink()
    (folder / name).write_bytes(data)
    (message,) = Folder(folder, 10, print).messages(['/points'])
    return message.content


@given(
    st.sampled_from([None, Encoding.ASCII, Encoding.BINARY, Encoding.BINARY_COMPRESSED]),
    st.integers(0, 500),
    st.integers(0, 300),
    st.binary(max_size=4),
)
@pytest.mark.filterwarnings('ignore:loadtxt')
def test_a_garbled_file_is_read_or_refused(folder, encoding, length, at, damage):
    data = np.ones((12, 4), '<f4').tobytes()
    if encoding:
        PointCloud.from_xyz_points(blob(5)).save(folder / 'whole', encoding)
        data = (folder / 'whole').read_bytes()
    data = (data[:at] + damage + data[at + len(damage) :])[:length]
    content = only_content(folder, '0.pcd' if encoding else '0.bin', data)
    assert (
        'cannot be read' in str(content) if isinstance(content, FrameError) else content.width < 14
    )


def test_files_have_the_limit_of_clouds(folder):
    assert 'limit of 4,000,000' in str(only_content(folder, '0.pcd', b'POINTS 4000001\n'))
    assert 'limit of 4,000,000' in str(only_content(folder, '0.bin', bytes(16 * 4_000_001)))


def test_inspect_tells_the_set_up_and_writes_a_config_that_tracks_alike(soekf, track):
    topic = "/a:{b}#it's"
    record(*clouds(lambda _: mount(2.2, 0, 15), topic))
    code, said = soekf('inspect', 'bag', '--config', 'lidar_people', '--write-config', 'c.yaml')
    expected = (f'{topic} (used)', 'fields x y z', '10.0 Hz', 'pitch 15 degrees', "'sensor_level'")
    assert code == 0 and [text for text in expected if text not in said] == []
    assert load_settings('c.yaml') == load_settings('lidar_people', {'sources.lidar.topic': topic})
    assert soekf('inspect', 'bag', '--write-config', 'bag/metadata.yaml')[0] == 2


def test_inspect_doubts_a_wrong_mount_and_two_clocks(soekf):
    poses = [('/tf', t, posed_tf(START + t, 'odom', 'sensor', mount(1.3))) for t in TIMES]
    wheels = [('/odom', t, odometry(50 + t, 'odom', 'sensor', mount(1.3))) for t in TIMES]
    record(*poses, *wheels, *clouds(lambda _: mount(1.3, 0, 25)))
    doubts = soekf('inspect', 'bag')[1].partition('Doubts')[2]
    assert "tilted by 25 degrees in 'odom'" in doubts and 'one clock' in doubts


def test_inspect_names_poses_that_count_too_much_turn(soekf):
    def path(time, turn=30):
        return mount(1.0, yaw=turn * time)

    times = np.arange(35) / 10
    poses = [('/tf', t, posed_tf(START + t, 'odom', 'sensor', path(t, 36))) for t in times]
    record(*poses, *(('/points', t, cloud(sweep(path(t), 0), START + t)) for t in times))
    assert 'the poses count 20% too much turn' in soekf('inspect', 'bag')[1].partition('Found')[2]
