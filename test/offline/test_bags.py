"""Every form of bag gives the same tracks, and a damaged one what is left of them."""

import json
import shutil
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin

from soekf_tracker.offline.bags.reader import Bag, _types
from soekf_tracker.offline.bags.salvage import salvage
from soekf_tracker.offline.bags.writer import types
from soekf_tracker.offline.files import InputError, read_ahead
from soekf_tracker.offline.tables import read_table


def records(bag):
    with rosbag2.Reader(bag) as reader:
        return [(c.topic, c.msgtype, time, bytes(raw)) for c, time, raw in reader.messages()]


def rewrite(records, path, storage='MCAP', mode=None):
    ros1 = path.suffix == '.bag'
    writer = (
        rosbag1.Writer(path)
        if ros1
        else rosbag2.Writer(path, version=8, storage_plugin=StoragePlugin[storage])
    )
    if mode:
        writer.set_compression(
            *[writer.CompressionFormat[mode]]
            if ros1
            else (CompressionMode[mode], CompressionFormat.ZSTD)
        )
    if ros1:
        writer.chunk_threshold = 10_000
    with writer:
        store = _types(True) if ros1 else types()
        topics = {r[:2]: None for r in records}
        connections = {key: writer.add_connection(*key, typestore=store) for key in topics}
        for topic, kind, time, raw in records:
            writer.write(
                connections[topic, kind], time, types().cdr_to_ros1(raw, kind) if ros1 else raw
            )
    return path


@pytest.fixture
def track(soekf):
    def track(bag, *options):
        code, said = soekf(
            'track', bag, '--output', 'tracks.csv', '--stats', 'stats.json', *options
        )
        assert code == 0, said
        return Path('tracks.csv').read_text(), json.loads(Path('stats.json').read_text()), said

    return track


FORMS = [
    ('b', 'SQLITE3', None),
    ('b', 'SQLITE3', 'FILE'),
    ('b', 'SQLITE3', 'MESSAGE'),
    ('b', 'MCAP', None),
    ('b', 'MCAP', 'FILE'),
    ('b', 'MCAP', 'STORAGE'),
    ('b.bag', '', None),
    ('b.bag', '', 'BZ2'),
    ('b.bag', '', 'LZ4'),
]


def storage_file(bag):
    return bag if bag.is_file() else next(bag.glob('b.*'))


@pytest.mark.parametrize(('name', 'storage', 'mode'), FORMS)
def test_each_form_whole_and_as_a_bare_file(track, short_bag, tmp_path, name, storage, mode):
    expected, bag = track(short_bag)[0], rewrite(records(short_bag), tmp_path / name, storage, mode)
    assert len(expected.splitlines()) > 100
    assert track(bag)[0] == expected
    assert track(storage_file(bag))[0] == expected


@pytest.mark.parametrize(
    ('name', 'storage', 'mode'), [f for f in FORMS if f[2] not in ('FILE', 'STORAGE')]
)
def test_a_truncated_bag_yields_its_start_and_says_so(
    track, short_bag, tmp_path, name, storage, mode
):
    bag = rewrite(records(short_bag), tmp_path / name, storage, mode)
    whole = storage_file(bag).read_bytes()
    storage_file(bag).write_bytes(whole[: len(whole) * 3 // 4])
    table, stats, said = track(bag)
    assert 10 < stats['frames'] < 30
    assert stats['bag_damaged']
    assert 'truncated' in said
    assert track(short_bag)[0].startswith(table)


@pytest.mark.parametrize('share', [0.1, 0.5, 0.9])
def test_a_long_sqlite_bag_cut_anywhere_yields_its_start(data, tmp_path, share):
    whole = next((data / 'recordings/rosbag2-v4').glob('*.db3'))
    content, expected = whole.read_bytes(), records(whole.parent)
    (tmp_path / 'cut.db3').write_bytes(content[: int(share * len(content))])
    found = list(salvage(tmp_path / 'cut.db3'))
    assert len(found) > 0.85 * share * len(expected)
    assert set(found) <= set(expected)
    assert [time for _, _, time, _ in found] == [time for _, _, time, _ in expected[: len(found)]]


def test_an_mcap_file_with_an_empty_profile_is_whole(track, short_bag, tmp_path):
    whole = storage_file(rewrite(records(short_bag), tmp_path / 'b')).read_bytes()
    size = int.from_bytes(whole[9:17], 'little')
    header = (size - 4).to_bytes(8, 'little') + bytes(4) + whole[25 : 17 + size]
    (tmp_path / 'bare.mcap').write_bytes(whole[:9] + header + whole[17 + size :])
    table, stats, _ = track(tmp_path / 'bare.mcap')
    assert (table, stats['bag_damaged']) == (track(short_bag)[0], False)


@pytest.mark.parametrize(('storage', 'times'), [('SQLITE3', 1), ('MCAP', 0)])
def test_a_compressed_file_is_unpacked_once_or_streamed(
    track, short_bag, tmp_path, monkeypatch, storage, times
):
    bag, folders = rewrite(records(short_bag), tmp_path / 'b', storage, 'FILE'), []
    make = tempfile.TemporaryDirectory
    monkeypatch.setattr(tempfile, 'TemporaryDirectory', lambda: folders.append(1) or make())
    assert track(storage_file(bag))[1]['frames'] == 30
    assert len(folders) == times


@pytest.mark.parametrize(('name', 'storage', 'mode'), FORMS)
def test_a_garbled_bag_is_read_or_refused(short_bag, tmp_path, name, storage, mode):
    file = storage_file(rewrite(records(short_bag)[:20], tmp_path / name, storage, mode))
    whole, random, read = np.fromfile(file, np.uint8), np.random.default_rng(0), 0
    for _ in range(12):
        garbled = whole[: random.integers(len(whole) * 0.9, len(whole) * 1.2)].copy()
        garbled[random.integers(len(garbled), size=3)] = random.integers(256, size=3)
        garbled.tofile(file)
        with suppress(InputError):
            messages = list(Bag(file, lambda _: None).messages(['/scan']))
            assert len(messages) <= 10 and {m.topic for m in messages} <= {'/scan'}
            read += len(messages)
    assert read


def test_reading_ahead_keeps_the_order_passes_errors_on_and_can_be_left():
    closed = []

    def numbers():
        try:
            yield from range(100)
            raise OSError('the disk')
        finally:
            closed.append(True)

    with closing(read_ahead(numbers())) as ahead:
        assert [next(ahead) for _ in range(9)] == list(range(9))
    assert closed
    with pytest.raises(OSError, match='the disk'):
        list(read_ahead(numbers()))


def test_another_sensor_is_suggested_when_nothing_is_tracked(track, data):
    assert 'Using laser on /scan' in track(data / 'recordings/rosbag2-v4')[2]
    said = track(data / 'recordings/rosbag2-v4', '--config=lidar')[2]
    assert 'Using lidar on /projected_stable_scan' in said
    assert 'try --config laser --topic /scan' in said


def test_a_split_bag_without_metadata_is_read_in_order(track, short_bag, tmp_path):
    everything, folder = records(short_bag), tmp_path / 'split'
    folder.mkdir()
    for k in range(12):
        part = rewrite(everything[6 * k : 6 * k + 6], tmp_path / f'b{k}')
        shutil.move(part / f'b{k}.mcap', folder / f'run_{k}.mcap')
    assert track(folder)[0] == track(short_bag)[0]


def test_a_garbled_message_is_skipped(track, short_bag, tmp_path):
    everything = records(short_bag)
    everything[20] = *everything[20][:3], everything[20][3][:50]
    assert everything[20][0] == '/scan'
    assert track(rewrite(everything, tmp_path / 'b'))[1]['dropped_by_cause'] == {'malformed': 1}


def test_a_bag_without_definitions_whose_stamps_are_simulated(track, data):
    table, stats, _ = track(data / 'recordings/rosbag2-v4', '--config', 'laser')
    assert (stats['frames'], stats['fixed_frame']) == (187, 'odom')
    assert table.splitlines()[1].startswith('548.8')


def test_two_scanners_without_tf(track, data, root):
    table, stats, _ = track(
        data / 'recordings/two-scanners.bag', '--config', root / 'docs/two_scanners.yaml'
    )
    assert (stats['frames'], stats['dropped'], stats['fixed_frame']) == (661, 0, 'base_link')
    tracks = read_table(Path('tracks.csv'))
    assert (np.diff(tracks['stamp']) >= 0).all()
    # Someone walks out of one scanner's field and into the other's.
    paths = [
        tracks['x'][(tracks['id'] == id) & (tracks['moving'] == 1)] for id in set(tracks['id'])
    ]
    assert any(len(x) and x.min() < -1.5 and x.max() > 0.5 for x in paths)
