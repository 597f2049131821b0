"""Time, transforms and several sensors. Arrival times are given, so nothing here waits."""

import math

import numpy as np
import pytest

from soekf_tracker import load_settings
from soekf_tracker.inputs.health import why_nothing
from soekf_tracker.inputs.setup.topics import CLOUD
from soekf_tracker.offline.bags.writer import build
from soekf_tracker.outputs.stream import Stream

from messages import START, blob, cloud, driver_variants, ns, tf

TWO = {
    'sources.other.type': 'cloud',
    'sources.other.model': 'surface',
    'sources.other.min_points': 3,
}


class Feed:
    def __init__(self, overrides=None, config='radar', live=False):
        self.log, self.results, self.now = [], [], 0.0
        self.stream = Stream(
            load_settings(config, overrides), self.log.append, self.log.append, live
        )
        self.dropped = self.stream.health.dropped

    def send(self, message, source='radar', after=0.1):
        self.now += after
        self.stream.feed.add_frame(source, message, self.now, ns(START + self.now))
        self.wait(0)

    def play(self, times, after=0.1, **options):
        for time in times:
            self.send(cloud(blob(5), START + time, **options), after=after)
        return self

    def tf(self, time, *arguments, static=False):
        self.stream.feed.add_transforms(tf(START + time, *arguments), static)
        self.wait(0)

    def wait(self, seconds):
        self.now += seconds
        while result := self.stream.next_result(self.now):
            self.results.append(result)
        return self

    @property
    def times(self):
        return [round(result.stamp / 1e9 - START, 3) for result in self.results]

    @property
    def ids(self):
        return [estimate.id for estimate in self.results[-1].estimates]

    def said(self, text):
        return sum(text in line for line in self.log)


def tenths(start, stop):
    return [k / 10 for k in range(start, stop)]


@pytest.mark.parametrize('name', driver_variants())
def test_clouds_as_drivers_send_them_give_the_same_tracks(name):
    clean, odd = Feed(), Feed()
    for time in tenths(0, 6):
        clean.send(cloud(blob(5 + time), START + time))
        odd.send(build(CLOUD, driver_variants()[name](blob(5 + time), START + time)))
    (one,), (other,) = clean.results[-1].estimates, odd.results[-1].estimates
    assert np.array_equal(one.centre, other.centre)
    assert np.array_equal(one.covariance, other.covariance)
    assert odd.results[-1].frame_id == 'sensor'


@pytest.mark.parametrize('rate', [0.02, 1, 50])
def test_any_replay_rate_and_a_pause_lose_nothing_even_with_late_tf(rate):
    feed = Feed({'fixed_frame': 'odom'})
    feed.tf(-0.05, 'odom', 'sensor')
    for time in tenths(0, 20):
        feed.play([time], after=0.05 / rate).wait(600 if time == 1 else 0.05 / rate)
        feed.tf(time + 0.05, 'odom', 'sensor')
    assert (feed.times, feed.ids, feed.dropped) == (tenths(0, 20), [1], {})


@pytest.mark.parametrize('wild', [1e6, 30, 1.6, -5, -900])
@pytest.mark.parametrize('rate', [1, 0.05])
def test_one_wild_stamp_is_dropped_alone(wild, rate):
    feed = Feed()
    for time in [*tenths(0, 10), wild, *tenths(10, 20)]:
        feed.play([time], after=0.01 / rate).wait(0.09 / rate)
    assert (feed.times, feed.ids, feed.dropped) == (tenths(0, 20), [1], {'wild stamp': 1})


def test_a_wild_first_stamp_does_not_block_the_rest():
    assert Feed().play([1e6, *tenths(0, 10)]).times[-10:] == tenths(0, 10)


def test_repeated_and_late_stamps_are_counted():
    feed = Feed().play([*tenths(0, 6), 0.5, 0.5, 0.35, 0.6])
    assert (feed.times, feed.ids) == (tenths(0, 7), [1])
    assert feed.dropped == {'repeated stamp': 2, 'late': 1}
    assert feed.said('one stamp') == 1


@pytest.mark.parametrize('pause', [0.1, 60])
def test_a_long_gap_ends_tracks(pause):
    feed = Feed().play(tenths(0, 6)).play([60], after=pause).play(tenths(601, 606))
    assert (feed.times, feed.ids) == (tenths(0, 6) + tenths(600, 606), [2])


def test_a_slow_sensor_in_a_fast_replay():
    feed = Feed({'tracks.max_coast': 20}).play(range(0, 50, 5), after=0.01).wait(math.inf)
    assert (feed.times, feed.ids) == (list(range(0, 50, 5)), [1])


def test_a_late_transform_erases_nothing():
    feed = Feed()
    for time in [*tenths(0, 5), *tenths(6, 16), 0.5]:
        feed.tf(time, 'odom', 'sensor', (time**2, 0, 0))
    feed.stream.feed.add_frame('radar', cloud(blob(5), START + 1.2), 0, 0)
    assert feed.stream.feed.next_frame(0).frame.pose[0, 3] == pytest.approx(1.44)


def test_one_source_serves_several_topics_and_its_settings_reach_all():
    feed = Feed({'sources.radar.topic': '/front, /rear'})
    feed.stream.configure(
        load_settings('radar', {'sources.radar': {'topic': '/front, /rear', 'max_range': 2}})
    )
    sources = feed.stream.settings.sources
    assert [(s.topic, s.max_range) for s in sources.values()] == [('/front', 2), ('/rear', 2)]
    feed.send(cloud(blob(5)), 'radar on /rear')
    left = feed.wait(1).stream.health.left['radar on /rear']
    assert 'and sources.radar.max_range' in why_nothing('radar on /rear', left)


def test_a_loop_resets_tracks_and_transforms_but_keeps_static_ones():
    feed = Feed()
    feed.tf(0, 'base_link', 'sensor', (1, 0, 0), static=True)
    for lap in range(3):
        for time in tenths(0, 20):
            feed.tf(time, 'odom', 'base_link', (100 * lap, 0, 0))
            feed.play([time])
        assert feed.ids == [lap + 1]
        assert feed.results[-1].estimates[0].centre[0] == pytest.approx(100 * lap + 6, abs=0.05)
    assert (feed.times, feed.dropped) == (tenths(0, 20) * 3, {})


def test_zero_stamps_and_an_empty_frame_id_fall_back_with_one_warning_each():
    feed = Feed({'sources.radar.frame': 'mast'})
    for _ in range(6):
        feed.send(cloud(blob(5), 0, frame=''))
    assert (feed.times, feed.ids, feed.results[-1].frame_id) == (tenths(1, 7), [1], 'mast')
    assert (feed.said('zero stamps'), feed.said('no frame_id')) == (1, 1)


def test_tracks_survive_malformed_and_empty_messages():
    feed = Feed().play(tenths(0, 6)).play([0.6, 0.7], width=99).play([0.8], frame='nowhere')
    feed.send(cloud(np.empty((0, 3)), START + 0.9, fields=[], point_step=0))
    feed.play(tenths(10, 14))
    assert (feed.ids, feed.dropped) == ([1], {'malformed': 2, 'no transform': 1})
    assert 0.9 in feed.times
    assert feed.said('bytes of data') == 1


def test_tracking_moves_to_odom_when_tf_appears():
    feed = Feed().play(tenths(0, 6))
    for time in tenths(6, 12):
        feed.tf(time, 'odom', 'sensor', (50, 0, 0))
        feed.play([time])
    assert [r.frame_id for r in feed.results] == ['sensor'] * 6 + ['odom'] * 6
    assert [round(e.centre[0]) for e in feed.results[-1].estimates] == [55]


def test_a_missing_transform_is_reported_with_the_frames_that_exist():
    feed = Feed({'fixed_frame': 'map'})
    feed.tf(0, 'base_link', 'sensor', static=True)
    assert feed.play(tenths(0, 10)).results == []
    assert feed.said("from 'sensor' to 'map'; tf has the frames base_link, sensor") == 1


def two_sensors(feed, times, latency=0.0, offset=0.0):
    for time in times:
        feed.send(cloud(blob(5), START + time), after=0.05)
        feed.send(cloud(blob(5), START + time + 0.05 - latency + offset), 'other', after=0.05)


@pytest.mark.parametrize('latency', [0, 0.1])
def test_two_sensors_feed_one_track_in_stamp_order(latency):
    feed = Feed(TWO)
    two_sensors(feed, tenths(1, 20), latency)
    assert feed.wait(5).times == sorted(feed.times)
    assert (len(feed.times), feed.ids, feed.dropped) == (38, [1], {})


def test_a_slow_replay_still_waits_for_the_later_sensor():
    feed = Feed(TWO)
    for time in tenths(1, 30):
        feed.send(cloud(blob(5), START + time), after=0.1)
        feed.wait(1.8).send(cloud(blob(5), START + time - 0.03), 'other', after=0.1)
    assert feed.dropped.total() <= 2  # until it knows the pace


@pytest.mark.parametrize('latency', [0.3, 0.6, 0.9])
def test_a_steadily_late_sensor_is_used_and_holds_nothing_back(latency):
    feed = Feed(TWO)
    two_sensors(feed, tenths(0, 60), latency=latency)
    assert feed.dropped == {} and feed.ids == [1]
    assert sum(result.source == 'other' for result in feed.results) > 50
    stamps = [result.stamp for result in feed.results]
    assert stamps == sorted(stamps)
    assert any(result.message_stamp < result.stamp for result in feed.results)
    assert feed.play([6.0]).times[-1] == 6.0


def test_a_sensor_that_lags_by_over_a_second_is_told_to_raise_max_wait_and_that_helps():
    hasty, patient = Feed(TWO), Feed(TWO | {'max_wait': 1.6})
    for feed in (hasty, patient):
        two_sensors(feed, tenths(0, 60), latency=1.4)
    assert hasty.said('-1.350 s out of step; if this sensor lags the others, raise max_wait') == 1
    assert patient.dropped.total() <= 14  # those from before the first sensor's first


def test_zero_stamps_are_tracked_before_a_simulated_clock_starts():
    feed = Feed()
    for now in tenths(1, 7):
        feed.stream.feed.add_frame('radar', cloud(blob(5), 0), now, clock=0)
    assert (feed.wait(5).ids, feed.dropped) == ([1], {})


def test_a_silent_sensor_does_not_stall_the_other():
    feed = Feed(TWO)
    two_sensors(feed, tenths(0, 10))
    for time in tenths(10, 30):
        assert feed.play([time]).times[-1] > time - 0.35
    assert (feed.times[-1], feed.ids) == (2.9, [1])


def test_two_sensors_loop_together():
    feed = Feed(TWO)
    two_sensors(feed, tenths(0, 20) * 2)
    assert (len(feed.wait(5).times), feed.ids, feed.dropped) == (80, [2], {})


def test_a_sensor_on_another_clock_does_not_disturb_the_first():
    feed = Feed(TWO)
    two_sensors(feed, tenths(0, 40), offset=500)
    assert (feed.times, feed.ids) == (tenths(0, 40), [1])
    assert feed.said('one clock') == 1


@pytest.mark.parametrize(('yaw', 'survives'), [(np.pi, True), (0, False)])
def test_only_a_sensor_that_should_see_an_object_can_end_its_track(yaw, survives):
    mounts = {'mounts.sensor': [0] * 6, 'mounts.rear': [0, 0, 0, 0, 0, yaw]}
    feed = Feed(TWO | mounts | {'sources.other.field_of_view': 120, 'tracks.max_coast': 2}).play(
        tenths(0, 10)
    )
    for time in tenths(10, 20):
        feed.send(cloud(np.empty((0, 3)), START + time, 'rear'), 'other')
    assert feed.wait(5).ids == [1] * survives


def test_under_overload_the_newest_frame_wins():
    feed = Feed({'max_wait': 0}, live=True)
    for time in tenths(0, 10):
        feed.stream.feed.add_frame('radar', cloud(blob(5), START + time), 0, 0)
    assert (feed.wait(0).times, feed.dropped) == ([0, 0.9], {'overload': 8})


@pytest.mark.parametrize(
    ('overrides', 'points', 'setting'),
    [
        ({}, np.empty((0, 3)), 'the messages are empty'),
        ({}, blob(5) * np.nan, 'every point is NaN'),
        ({}, blob(500), 'sources.radar.max_range'),
        ({'body': [0, 9, -9, 9]}, blob(5), 'shrink body'),
        ({'sources.radar.remove_ground': True}, blob(5), 'sources.radar.remove_ground'),
        ({'tracks.max_length': 0.3}, blob(5), 'tracks.max_length'),
        ({'sources.radar.min_points': 50}, blob(5), 'sources.radar.min_points'),
        ({'tracks.confirm_frames': 50}, blob(5), 'tracks.confirm_frames'),
        ({'moving_only': True}, blob(5), 'moving_only'),
    ],
)
def test_the_stage_that_lost_everything_is_named(overrides, points, setting):
    feed = Feed(overrides)
    for time in tenths(0, 8):
        feed.send(cloud(points, START + time))
    assert setting in why_nothing('radar', feed.stream.health.left['radar'])


def test_a_zero_stamp_at_the_start_of_simulated_time_is_no_fault():
    feed = Feed()
    for time in tenths(0, 6):
        feed.stream.feed.add_frame('radar', cloud(blob(5), time), 50 + time, ns(time + 0.02))
    feed.wait(60)
    assert [result.stamp for result in feed.results] == [ns(time) for time in tenths(0, 6)]
    assert (feed.ids, feed.said('zero stamps'), feed.said('jumped back')) == ([1], 0, 0)


@pytest.mark.parametrize('offset', [37, -1000])
@pytest.mark.parametrize('has_tf', [True, False])
def test_the_sensor_on_the_wrong_clock_is_named_though_it_speaks_first(offset, has_tf):
    feed = Feed(TWO)
    for time in tenths(0, 80):
        if has_tf:
            feed.tf(time, 'odom', 'sensor')
        feed.send(cloud(blob(5), START + time + offset), 'other', after=0.05)
        feed.play([time] * (1 <= time < 5 or time > 6.2), after=0.05)
        feed.now = time + 0.1
    assert feed.times[-57:] == tenths(10, 50) + tenths(63, 80)
    reason = feed.stream.health.reasons['wild stamp']
    assert reason.startswith('other: a stamp, beside those of radar, is') and 'one clock' in reason


@pytest.mark.parametrize('lead', [3, 8, 30])
@pytest.mark.parametrize('start', [0, 2])
def test_tf_that_runs_ahead_gives_no_wrong_pose_and_is_named(lead, start):
    feed = Feed({'fixed_frame': 'odom'})
    for time in tenths(0, 400):
        feed.tf(time + lead * (start <= time < 35), 'odom', 'sensor', (time, 0, 0))
        feed.send(cloud(blob(5), START + time))
    assert [r.frame.sensor.x for r in feed.results] == pytest.approx(feed.times)
    assert feed.times[-45:] == tenths(355, 400)
    assert feed.said(f"tf from 'odom' to 'sensor' is stamped {lead}.") == 1


def test_a_sensor_that_may_only_lag_far_behind_tf_is_tracked_with_a_warning():
    feed = Feed({'fixed_frame': 'odom'})
    for time in tenths(0, 100):
        feed.tf(time, 'odom', 'sensor', (time, 0, 0))
        feed.play([time - 6] * (time >= 6))
        feed.now = time + 0.1
    assert (feed.times, feed.dropped) == (tenths(0, 40), {})
    assert 'positions may be wrong' in feed.stream.health.doubts['radar: clock']
