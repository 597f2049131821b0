import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soekf_tracker import Pipeline, load_settings
from soekf_tracker.inputs.decoding import decode_cloud, decode_scan
from soekf_tracker.inputs.packed import DATATYPES
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.inputs.setup.topics import CLOUD
from soekf_tracker.offline.bags.writer import types

from messages import XYZ, blob, cloud, scan

kinds = st.sampled_from(sorted(DATATYPES))


def coordinates(returns):
    """Return the points, less a scan's beams with no return."""
    points = np.column_stack([returns.x, returns.y, returns.z])
    return points[~np.isnan(points[:, 0])] if returns.sector else points


@given(
    st.permutations(['x', 'y', 'z', 'label', 'other']),
    st.lists(st.tuples(kinds, st.integers(0, 5), st.integers(1, 3)), min_size=5, max_size=5),
    st.integers(1, 4),
    st.integers(0, 9),
    st.booleans(),
)
def test_any_layout_gives_back_its_points(names, fields, rows, padding, big):
    layout, offset = {}, 0
    for name, (kind, gap, count) in zip(names, fields, strict=True):
        layout[name] = kind, offset + gap, count
        offset += gap + int(kind[1]) * count
    points = np.random.default_rng(offset).integers(0, 100, (12, 4))
    returns = decode_cloud(
        cloud(points, layout=layout, rows=rows, padding=padding, big=big), 'label'
    )
    assert np.array_equal(np.column_stack([coordinates(returns), returns.labels]), points)


@given(
    st.lists(st.integers(0, 40) | st.sampled_from([2**31, 2**32 - 1]), min_size=6, max_size=6),
    st.binary(max_size=200),
)
def test_a_garbled_cloud_is_read_or_refused(numbers, data):
    message = cloud(blob(5))
    message.width, message.height, message.point_step, message.row_step = numbers[:4]
    message.fields[1].offset, message.fields[0].datatype = numbers[4:]
    message.data = np.frombuffer(data, dtype=np.uint8)
    try:
        assert len(decode_cloud(message).x) == message.width * message.height
    except FrameError as error:
        assert ';' in str(error)  # The remedy follows the cause.


@pytest.mark.parametrize(
    ('changes', 'message'),
    [
        ({'width': 13}, '144 bytes of data.*call for 156'),
        ({'point_step': 10}, "field 'z' ends beyond"),
        ({'layout': {'range': ('f4', 0)}}, r"no field 'x', only \['range'\]"),
        ({'width': 5_000_000}, 'limit of 4,000,000'),
    ],
)
def test_a_malformed_cloud_is_explained(changes, message):
    with pytest.raises(FrameError, match=message):
        decode_cloud(cloud(blob(5), **changes))


def test_a_missing_label_names_the_setting():
    with pytest.raises(FrameError, match="no field 'cluster'.*label_field"):
        decode_cloud(cloud(blob(5), layout=XYZ), 'cluster')


def test_a_real_unaligned_cloud(data):
    message = types().deserialize_cdr((data / 'recordings/unaligned-cloud.cdr').read_bytes(), CLOUD)
    expected = message.data.reshape(-1, 26)[:, :12].copy().view('<f4')
    np.testing.assert_array_equal(coordinates(decode_cloud(message)), expected)
    pipeline = Pipeline(load_settings('lidar'))
    assert [len(pipeline.process(expected, time)) > 3 for time in (0, 0.1)] == [False, True]


@pytest.mark.parametrize('nothing', [0, np.nan, np.inf, -np.inf, -1, 0.05, 10, 11])
def test_every_way_to_say_no_return(nothing):
    returns = decode_scan(scan([nothing, 2, 3, nothing]))
    assert coordinates(returns) == pytest.approx(np.array([[0, -2, 0], [3, 0, 0]]), abs=1e-6)


@pytest.mark.parametrize('sign', [-1, 1])
def test_a_clockwise_scan(sign):
    message = scan(
        [1, 2, 3], angle_min=np.pi / 2, angle_max=-np.pi / 2, angle_increment=sign * np.pi / 2
    )
    expected = np.array([[0, 1, 0], [2, 0, 0], [0, -3, 0]])
    assert coordinates(decode_scan(message)) == pytest.approx(expected, abs=1e-6)


@given(
    st.lists(st.floats(width=32), min_size=1, max_size=30),
    st.lists(st.floats(width=32), min_size=5, max_size=5),
)
def test_a_garbled_scan_gives_finite_points_or_is_refused(ranges, numbers):
    names = 'angle_min', 'angle_max', 'angle_increment', 'range_min', 'range_max'
    try:
        returns = decode_scan(scan(ranges, **dict(zip(names, numbers, strict=True))))
    except FrameError as error:
        assert 'angle_increment' in str(error)
    else:
        assert np.isfinite(coordinates(returns)).all()


@pytest.mark.parametrize('far', [1e30, 9e7])
def test_one_far_point_allocates_nothing_large(far):
    pipeline = Pipeline(load_settings('lidar', {'sources.lidar.max_range': 1e8}))
    tracemalloc.start()
    pipeline.process([*blob(5), [far, 0, 0]], 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
