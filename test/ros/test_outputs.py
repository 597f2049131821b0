"""What the node publishes beside the estimates, and when."""

import numpy as np
import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, PointCloud2
from std_srvs.srv import Trigger

from soekf_tracker.inputs.decoding import Fields
from soekf_tracker.inputs.transforms import SECOND, nanoseconds
from soekf_tracker.outputs import messages
from soekf_tracker.ros.publishing import fill

from live import ros_cloud
from messages import START, XYZ, blob, cloud_fields, ns


def last(live, received):
    """Return the message that belongs to the latest estimates."""
    stamp = live.estimates[-1].header.stamp
    return live.until(lambda: [m for m in received if m.header.stamp == stamp])[-1]


def test_detections_and_clouds_tell_the_mover_from_the_rest(live):
    vision = pytest.importorskip('vision_msgs.msg')
    detections = live.listen(vision.Detection3DArray, '/soekf_tracker/detections')
    tracked, still = (
        live.listen(PointCloud2, f'/soekf_tracker/{n}') for n in ('points', 'still_points')
    )
    live.tracker()
    publisher = live.publisher()
    for k in range(12):
        points = np.column_stack([np.vstack([blob(5 + k / 2), blob(5, 9)]), np.arange(24)])
        cloud = live.next_cloud(points, layout=XYZ | {'label': ('u2', 14)}, step=20)
        found = live.answer(publisher, cloud)
    mover, post = sorted(found, key=lambda e: not e.moving)

    box = {d.id: d for d in last(live, detections).detections}[str(mover.id)]
    assert box.bbox.center.position == box.results[0].pose.pose.position == mover.centre
    assert [box.bbox.size.x, box.bbox.size.y] == list(2 * mover.semi_axes)
    assert list(box.results[0].pose.covariance[[0, 1, 35]]) == list(mover.covariance[[0, 1, 16]])

    columns = Fields(last(live, tracked))
    on_post = columns['y'] > 5
    assert list(columns['id']) == list(np.where(on_post, post.id, mover.id))
    assert list(columns['moving']) == list(~on_post) and on_post.sum() == 12

    rest = last(live, still)
    assert (rest.header, rest.fields, rest.data) == (cloud.header, cloud.fields, cloud.data[240:])


def test_a_scan_loses_the_beams_on_a_walker(live):
    still = live.listen(LaserScan, '/soekf_tracker/still_scan')
    live.tracker('laser')
    publisher, bearings = live.publisher('/scan', LaserScan), np.radians(np.arange(-40, 40, 0.5))
    for k in range(20):
        live.time += 0.1
        on_walker = np.abs(3 * np.tan(bearings) - (k / 10 - 1)) < 0.2
        depth = np.where(on_walker, 3, 6)
        points = np.column_stack([depth, depth * np.tan(bearings)])
        scan = fill(LaserScan(), messages.scan(ns(live.time), 'laser', points, 720, 20.0))
        live.answer(publisher, scan)
    ranges = np.array(scan.ranges)
    np.testing.assert_array_equal(last(live, still).ranges, np.where(ranges < 4, np.nan, ranges))
    assert not live.node.count_publishers('/soekf_tracker/still_points')


def send_late(live, publisher):
    """Return a function that sends, 0.3 s late, a thing that is at x = 5 now and has 2 m/s."""
    clock = live.node.get_clock()
    start = clock.now().nanoseconds / SECOND

    def send():
        stamp = clock.now().nanoseconds / SECOND - 0.3
        if stamp > live.time + 0.1:
            live.time = stamp
            publisher.publish(ros_cloud(cloud_fields(blob(5 + 2 * (stamp - start)), stamp)))

    return start, send


@pytest.mark.parametrize('setting', ['publish_now:=true', 'publish_rate:=50'])
def test_estimates_are_moved_on_to_the_present(live, setting):
    live.tracker('radar', setting)
    start, send = send_late(live, live.publisher())
    message = live.until(
        lambda: [m for m in live.estimates if m.estimates and m.estimates[0].age.sec >= 2], send
    )[-1]
    stamp = nanoseconds(message.header.stamp) / SECOND
    assert stamp > live.time
    assert message.estimates[0].centre.x == pytest.approx(5 + 2 * (stamp - start), abs=0.15)
    assert live.call(Trigger, 'reset', Trigger.Request()).success
    live.until(lambda: not live.estimates[-1].estimates)


def test_a_fixed_rate_fills_the_time_between_frames_and_ends_with_them(live):
    live.tracker('radar', 'publish_rate:=50')
    live.until(lambda: live.estimates, send_late(live, live.publisher())[1])
    live.diagnostics.clear()
    live.status(lambda message, _: 'Nothing arrives' in message)
    stamps = np.array([nanoseconds(m.header.stamp) / SECOND for m in live.estimates])
    assert np.sum(stamps > live.time + 0.5) > 10 and np.all(np.diff(stamps) > 0)
    assert stamps[-1] - live.time < 2.001


def test_on_another_clock_estimates_keep_their_stamps_and_the_node_says_so(live):
    live.tracker('radar', 'publish_rate:=50')
    assert len(live.play(live.publisher())) == 1
    live.status(lambda message, _: 'set use_sim_time' in message)
    assert len(live.estimates) == 5


def test_a_fixed_rate_does_not_repeat_tracks_after_a_bag_loops(live):
    live.tracker('radar', 'publish_rate:=50', 'use_sim_time:=true')
    clock, publisher = live.publisher('/clock', Clock), live.publisher()

    def tick():
        live.time += 0.02
        clock.publish(fill(Clock(), {'clock': messages.time(ns(live.time))}))

    def play():
        tick()
        publisher.publish(live.next_cloud())

    live.until(lambda: live.estimates and live.estimates[-1].estimates, play)
    live.status(lambda message, _: 'Nothing arrives' in message)  # All frames are done.

    def reports_after_the_loop():
        return sum(0 < array.header.stamp.sec < START for array in live.diagnostics)

    live.time = 1.0
    live.until(reports_after_the_loop, tick)
    count = len(live.estimates)
    live.until(lambda: reports_after_the_loop() > 2, tick)
    assert len(live.estimates) == count
