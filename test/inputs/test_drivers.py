"""Point times, Doppler speeds, and the messages that are neither PointCloud2 nor LaserScan."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soekf_tracker.inputs.decoding import decode, decode_cloud, decode_scan, single_echo
from soekf_tracker.inputs.packed import DATATYPES, LIVOX, POINT_LISTS, cloud_of, unpack
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.inputs.setup.topics import MULTI_ECHO
from soekf_tracker.offline.bags.writer import build
from soekf_tracker.settings.schema import Source

from messages import packed, scan

EPOCH = 1_750_000_000
SWEEP = np.linspace(0, 0.1, 1000)
packed_kinds = st.sampled_from(sorted(POINT_LISTS))


def read(source=None, x=None, **columns):
    notes, x = {}, np.ones(1000, 'f4') if x is None else x
    message = cloud_of(EPOCH, 0, 'sensor', {'x': x, 'y': x, 'z': x, **columns})
    return decode(message, source or Source(), notes.__setitem__), ' '.join(notes.values())


@pytest.mark.parametrize(
    ('name', 'values', 'start'),
    [
        pytest.param('time', SWEEP.astype('f4'), 0, id='Velodyne'),
        pytest.param('time', (SWEEP - 0.1).astype('f4'), -0.1, id='Velodyne, stamped at the end'),
        pytest.param('t', (SWEEP * 1e9).astype('u4'), 0, id='Ouster'),
        pytest.param('time_stamp', (SWEEP * 1e9).astype('u4'), 0, id='Nebula'),
        pytest.param('time_offset_ns', (SWEEP * 1e9).astype('i4'), 0, id='Aeva'),
        pytest.param('timestamp', EPOCH + SWEEP, 0, id='Hesai and RoboSense'),
        pytest.param('timestamp', (EPOCH + SWEEP) * 1e9, 0, id='Livox'),
        pytest.param('timestamp', ((EPOCH + SWEEP) * 1e6).astype('u8'), 0, id='microseconds'),
        pytest.param('Time', ((SWEEP - 0.05) * 1e3).astype('f4'), -0.05, id='milliseconds'),
    ],
)
def test_point_times_become_seconds_after_the_stamp(name, values, start):
    returns, said = read(**{name: values})
    assert returns.times == pytest.approx(start + SWEEP, abs=2e-6)
    assert f"'{name}'" in said


def test_the_times_of_rays_without_a_return_are_not_judged():
    x = np.where(np.arange(1000) % 3, 1, np.nan).astype('f4')
    returns, _ = read(x=x, timestamp=np.where(x > 0, EPOCH + SWEEP, 0))
    assert returns.times[x > 0] == pytest.approx(SWEEP[x > 0], abs=1e-6)


@pytest.mark.parametrize(
    ('values', 'reason'),
    [
        (np.zeros(1000, 'f4'), 'all the same'),
        ((EPOCH + SWEEP).astype('f4'), 'all the same'),
        (np.full(1000, np.nan), 'all the same'),
        (SWEEP * 1e15, 'no sweep'),
        (SWEEP + 3600, 'another clock'),
    ],
)
def test_useless_times_are_left_out_with_a_note(values, reason):
    returns, said = read(time=values)
    assert returns.times is None and reason in said


@pytest.mark.parametrize(
    'name', ['doppler', 'velocity', 'range_rate', 'v', 'radial_speed', 'speed', 'Velocity']
)
def test_doppler_is_found_by_name_and_passed_on_as_sent(name):
    speeds = np.where(SWEEP < 0.01, np.nan, -SWEEP).astype('f4')
    np.testing.assert_array_equal(read(**{name: speeds})[0].speeds, speeds)


def test_a_useless_time_field_gives_way_to_a_good_one_and_each_is_named():
    returns, said = read(time=0 * SWEEP, offset_time=SWEEP, gps_time=SWEEP, intensity=SWEEP)
    assert returns.times == pytest.approx(SWEEP)
    assert "'time' are all the same" in said and "'gps_time' is not used" in said
    assert 'intensity' not in said


@pytest.mark.parametrize('name', ['TimeOfFlight', 'lidar_nsec', 'ts', 'dt_us'])
def test_an_unknown_field_that_looks_like_times_is_named_with_the_remedy(name):
    returns, said = read(**{name: SWEEP})
    assert returns.times is None and f"'{name}' is not used" in said and "name it 'time'" in said


FLAGS = (np.arange(1000) % 3 - 1).astype('f4')


@pytest.mark.parametrize('flags', [FLAGS, 0 * FLAGS], ids=['traffic', 'nothing moves'])
def test_altos_has_its_speeds_in_h(flags):
    returns, said = read(h=-SWEEP, s=SWEEP, v=flags)
    assert returns.speeds == pytest.approx(-SWEEP) and "in the field 'h'" in said


@pytest.mark.parametrize(
    ('columns', 'reason'),
    [
        ({'v': FLAGS}, 'only -1, 0 and 1'),
        ({'h': 3600 * SWEEP, 's': SWEEP, 'v': SWEEP}, 'colour'),
        ({'doppler': np.arange(1000, dtype='i2')}, 'whole numbers'),
    ],
)
def test_a_field_whose_values_are_no_speeds_gives_way_to_the_next(columns, reason):
    returns, said = read(**columns)
    assert returns.speeds is None and reason in said
    assert read(**columns, vr_compensated=SWEEP)[0].speeds == pytest.approx(SWEEP)


def test_the_doppler_setting_overrides_and_pixel_rows_are_no_speeds():
    assert read(Source(doppler_field='w'), doppler=SWEEP, w=-SWEEP)[0].speeds[-1] == -0.1
    assert read(Source(doppler_field='none'), doppler=SWEEP)[0].speeds is None
    assert read(u=SWEEP, v=SWEEP)[0].speeds is None
    with pytest.raises(FrameError, match="no field 'w'.*doppler_field"):
        read(Source(doppler_field='w'))


@given(st.sampled_from(sorted(DATATYPES)), st.sampled_from(['t', 'doppler']), st.integers(0, 999))
def test_any_bytes_in_those_fields_give_floats_or_nothing(kind, name, seed):
    values = np.frombuffer(np.random.default_rng(seed).bytes(1000 * int(kind[1])), kind)
    returns, _ = read(**{name: values})
    for column in (returns.times, returns.speeds):
        assert column is None or (column.shape, column.dtype.kind) == ((1000,), 'f')


@given(
    packed_kinds,
    st.integers(0, 12),
    st.text('abc_/', max_size=9),
    st.sampled_from([{}, {'big': True}, {'ros1': True}]),
    st.integers(0, 3),
)
def test_packed_messages_give_back_their_points(kind, count, frame, form, padding):
    rows = np.random.default_rng(count).uniform(-9, 9, (count, 4))
    if kind in LIVOX:
        rows[:, 3] = np.arange(count) * 5e6
    data = packed(kind, rows, 1000.25, frame, **form) + bytes(padding)
    message = unpack(kind, data, 'ros1' in form)
    header, returns = message.header, decode_cloud(message)
    assert (header.stamp.sec, header.stamp.nanosec, header.frame_id) == (1000, 250_000_000, frame)
    assert np.c_[returns.x, returns.y, returns.z] == pytest.approx(rows[:, :3], abs=1e-5)
    if count > 1:
        last = returns.times * 1e9 if kind in LIVOX else returns.speeds
        assert last == pytest.approx(rows[:, 3], rel=1e-5)


@given(packed_kinds, st.integers(0, 250), st.integers(0, 150), st.binary(max_size=6), st.booleans())
def test_a_garbled_packed_message_is_read_or_refused(kind, length, at, damage, ros1):
    data = packed(kind, np.ones((4, 4)), ros1=ros1)
    data = (data[:at] + damage + data[at + len(damage) :])[:length]
    try:
        returns = decode_cloud(unpack(kind, data, ros1))
    except FrameError as error:
        assert ';' in str(error)
    else:
        assert len(returns.x) == len(returns.z) == returns.count <= len(data) // 12


@pytest.mark.parametrize('kind', POINT_LISTS)
def test_packed_messages_have_the_limit_of_clouds(kind):
    data = packed(kind, np.ones((5, 4)))
    head, five, tail = data.partition(struct.pack('<I', 5))
    if kind in LIVOX:  # The first is point_num.
        tail = tail.replace(five, struct.pack('<I', 4_000_001), 1)
    with pytest.raises(FrameError, match='limit of 4,000,000'):
        unpack(kind, head + struct.pack('<I', 4_000_001) + tail)


@given(st.lists(st.lists(st.floats(width=32) | st.floats(0, 12, width=32)), min_size=1))
def test_the_nearest_valid_echo_counts(beams):
    fields = {'angle_increment': 0.01, 'range_min': 0.125, 'range_max': 10.0}
    message = build(MULTI_ECHO, fields | {'ranges': [{'echoes': echoes} for echoes in beams]})
    returns = decode_scan(single_echo(message))
    expected = [min((e for e in echoes if 0.125 <= e < 10), default=np.nan) for echoes in beams]
    np.testing.assert_allclose(np.hypot(returns.x, returns.y), expected, rtol=1e-6)


def test_scans_have_the_limit_of_clouds_and_sane_times():
    message = scan([1, 2, 3], time_increment=0.001)
    assert decode_scan(message).times == pytest.approx([0, 0.001, 0.002])
    assert decode_scan(scan([1, 2, 3], time_increment=5.0)).times is None
    message.ranges = [build('sensor_msgs/msg/LaserEcho', {})] * 4_000_001
    with pytest.raises(FrameError, match='limit of 4,000,000'):
        single_echo(message)
