"""Cloud files as data sets and other programs write them."""

import numpy as np
import pytest
from rooms import lidar, mount, room, see

from soekf_tracker.inputs.decoding import Fields
from soekf_tracker.offline.bags.folders import Folder

POINTS = see(lidar(columns=210), mount(1.7), room())[:2520].astype('f4')
HEADER = 'VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\n{}WIDTH 2\nHEIGHT 1\nPOINTS 2\n'


def read(file, data):
    file.write_bytes(data)
    (message,) = Folder(file.parent, 10, print).messages(['/points'])
    return message.content


def places(cloud):
    return np.column_stack([Fields(cloud)[name] for name in 'xyz'])


def rows(width):
    """Add an intensity, a ring, a speed, a time and a label, as far as there is room."""
    random, count = np.random.default_rng(0), len(POINTS)
    more = [random.integers(256, size=count), np.arange(count) % 16, random.normal(size=count)]
    more += [np.linspace(0, 0.1, count), np.zeros(count)]
    return np.column_stack([POINTS, *more])[:, :width].astype('<f4')


@pytest.mark.parametrize('shuffled', [False, True])
@pytest.mark.parametrize('width', range(3, 9))
def test_a_bin_file_shows_its_width_though_its_size_fits_any(tmp_path, width, shuffled):
    assert len(POINTS) % 840 == 0
    table = np.random.default_rng(0).permutation(rows(width)) if shuffled else rows(width)
    np.testing.assert_array_equal(places(read(tmp_path / '0.bin', table.tobytes())), table[:, :3])


def test_a_cut_off_bin_file_is_not_read_with_another_width(tmp_path):
    assert 'seems to have 5 floats' in str(read(tmp_path / '0.bin', rows(5).tobytes()[:-16]))


@pytest.mark.parametrize('count', ['COUNT 1 1 1\n', ''])
@pytest.mark.parametrize('body', ['1 2 3 \n4 5 6 \n', ' 1\t2  3\n\n4 5 6'])
@pytest.mark.parametrize('newline', ['\n', '\r\n'])
def test_ascii_pcd_as_pcl_reads_it(tmp_path, count, body, newline):
    text = f'{HEADER.format(count)}DATA ascii\n{body}'.replace('\n', newline)
    assert places(read(tmp_path / '0.pcd', text.encode())).tolist() == [[1, 2, 3], [4, 5, 6]]


def test_inspect_leaves_out_padding_fields(soekf, tmp_path):
    header = 'FIELDS x y z _ ring _\nSIZE 4 4 4 1 4 1\nTYPE F F F U F U\nCOUNT 1 1 1 4 1 4\n'
    header += f'WIDTH {len(POINTS)}\nPOINTS {len(POINTS)}\nDATA binary\n'
    read(tmp_path / '0.pcd', header.encode() + rows(6).tobytes())
    assert 'fields x y z ring\n' in soekf('inspect', tmp_path)[1]
