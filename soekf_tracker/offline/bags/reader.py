"""Read rosbag2 (MCAP or SQLite) and ROS 1 bags: split, compressed, bare or cut off."""

import functools
import os
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import yaml
import zstandard
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from soekf_tracker.inputs.packed import PACKED, unpack
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.inputs.setup.topics import ACCEPTED, OLD_TRANSFORMS, TRANSFORMS, absolute
from soekf_tracker.offline.bags.salvage import Record, salvage
from soekf_tracker.offline.files import InputError, read_ahead

STORAGE = re.compile(r'.+\.(mcap|db3|bag)(\.zstd|\.active)?')
# What a missing or broken metadata.yaml raises. A recorder that was killed writes none.
METADATA_ERRORS = OSError, yaml.YAMLError, KeyError, TypeError, ValueError
READ_AHEAD_SIZE = 50_000  # bytes of bag a cloud, above which a second thread reads
ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'


class Message(NamedTuple):
    topic: str
    time: int  # of recording, in nanoseconds
    content: Any  # a FrameError if it cannot be read


class Recording(Protocol):
    topics: dict[str, str]  # their types
    counts: Counter[str]
    damaged: bool

    def messages(self, topics: Collection[str]) -> Generator[Message, None, None]: ...


class Bag:
    """A bag's files, read in turn. `warn` is told of any damage."""

    def __init__(self, path: Path, warn: Callable[[str], object]) -> None:
        self.damaged = False
        self._warn, self._reported = warn, set[str]()
        self._files = _storage_files(path)
        self._unpacked: tuple[Path, tempfile.TemporaryDirectory[str]] | None = None
        self.topics: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        for name in _missing_files(path):
            self._report(f'{path / name} is missing; the other files are used')
        compressed = any(file.suffix == '.zstd' for file in self._files)
        contents = _listed_topics(path) if compressed else []
        # In reverse, so that the file that is needed first is the one left unpacked.
        for file in () if contents else reversed(self._files):
            contents += _contents(self._readable(file))
        for topic, kind, count in contents:
            self.topics[absolute(topic)] = kind
            self.counts[absolute(topic)] += count
        if not self.counts.total():
            raise InputError(f'{path} holds no message that can be read; is it a whole ROS bag?')

    def messages(self, topics: Collection[str]) -> Generator[Message, None, None]:
        records = ((file, record) for file in self._files for record in self._records(file, topics))
        # Decompression releases the GIL, so a thread can unpack large clouds during tracking.
        size = sum(file.stat().st_size for file in self._files)
        clouds = sum(self.counts[t] for t in topics if self.topics.get(t) in ACCEPTED['cloud'])
        if 0 < READ_AHEAD_SIZE * clouds < size:
            records = read_ahead(records)
        with closing(records):
            for file, (topic, kind, time, data) in records:
                ros1 = '.bag' in file.suffixes[-2:]
                yield Message(absolute(topic), time, _deserialised(data, kind, ros1))

    def _records(self, file: Path, topics: Collection[str]) -> Iterator[Record]:
        read: Counter[str] = Counter()
        path = self._readable(file)
        try:
            with _reader(path) as reader:
                wanted = [c for c in reader.connections if absolute(c.topic) in topics]
                for connection, time, data in reader.messages(wanted) if wanted else ():
                    read[connection.topic] += 1
                    yield connection.topic, connection.msgtype, time, data
        except Exception:  # Damage shows as errors of many types; so does an unusual MCAP file.
            whole = False
            with suppress(Exception):
                for record in salvage(path):
                    read[record[0]] -= 1
                    if absolute(record[0]) in topics and read[record[0]] < 0:
                        yield record
                whole = _is_closed_mcap(path)
            if not whole:
                self._report(f'{file} is truncated or damaged; what can be read of it is used')

    def _readable(self, file: Path) -> Path:
        """Return a path that the readers accept: the file, a renamed link or an unpacked copy."""
        if file.suffix not in ('.zstd', '.active') or file.name.endswith('.mcap.zstd'):
            return file
        if not self._unpacked or self._unpacked[0] != file:
            if self._unpacked:
                self._unpacked[1].cleanup()
            self._unpacked = file, tempfile.TemporaryDirectory()
            plain = Path(self._unpacked[1].name) / file.stem
            if file.suffix == '.active':
                plain.symlink_to(file.resolve())
            else:
                with (
                    file.open('rb') as packed,
                    plain.open('wb') as out,
                    suppress(zstandard.ZstdError),
                ):
                    zstandard.ZstdDecompressor().copy_stream(packed, out)
        return Path(self._unpacked[1].name) / file.stem

    def _report(self, text: str) -> None:
        self.damaged = True
        if text not in self._reported:
            self._reported.add(text)
            self._warn(text)


def _is_closed_mcap(path: Path) -> bool:
    with path.open('rb') as file:
        file.seek(-8, os.SEEK_END)
        return path.name.endswith('.mcap.zstd') or file.read().startswith(b'\x89MCAP')


def _storage_files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f'there is no bag at {path}; check the path')
    if path.name == 'metadata.yaml':
        path = path.parent
    files = [f for f in (path.iterdir() if path.is_dir() else [path]) if STORAGE.fullmatch(f.name)]
    if not files:
        inside = sorted(str(summary.parent) for summary in path.glob('*/metadata.yaml'))
        forms = f'one inside it, such as {inside[0]}' if inside else 'a .mcap, .db3 or .bag file'
        raise InputError(
            f"{path} is no bag; give a bag's folder, a folder of .pcd or .bin clouds, or {forms}"
        )
    # `ros2 bag play` leaves an unpacked copy beside a compressed file.
    files = [file for file in files if file.with_name(f'{file.name}.zstd') not in files]
    if listed := [file for name in _listed_files(path) for file in files if file.name == name]:
        return listed
    numbered = all(re.search(r'_\d+\.', file.name) for file in files)  # as parts of a split bag are
    if len(files) > 1 and not (numbered and len({re.sub(r'\d+', '', f.name) for f in files}) == 1):
        names = ', '.join(sorted(file.name for file in files)[:5])
        raise InputError(f'{path} holds several bags ({names}); give one of them')
    return sorted(files, key=lambda file: [int(n) for n in re.findall(r'\d+', file.name)])


def _metadata(folder: Path) -> Any:
    return yaml.safe_load((folder / 'metadata.yaml').read_bytes())['rosbag2_bagfile_information']


def _listed_files(folder: Path) -> list[str]:
    with suppress(*METADATA_ERRORS):
        return [Path(name).name for name in _metadata(folder)['relative_file_paths']]
    return []


def _listed_topics(folder: Path) -> list[tuple[str, str, int]]:
    with suppress(*METADATA_ERRORS):
        return [
            (str(entry['topic_metadata']['name']), str(entry['topic_metadata']['type']), count)
            for entry in _metadata(folder)['topics_with_message_count']
            if (count := int(entry['message_count']))
        ]
    return []


def _missing_files(folder: Path) -> list[str]:
    return [name for name in _listed_files(folder) if not (folder / name).exists()]


def _reader(path: Path) -> Any:
    if path.suffix == '.zstd':
        raise ValueError('A compressed file has no index to read by.')
    return rosbag1.Reader(path) if path.suffix == '.bag' else rosbag2.Reader(path)


def _contents(path: Path) -> list[tuple[str, str, int]]:
    """Return each topic's name, type and number of messages."""
    with suppress(Exception), _reader(path) as reader:
        if any(c.msgcount for c in reader.connections):
            return [(c.topic, c.msgtype, c.msgcount) for c in reader.connections if c.msgcount]
    counts: Counter[tuple[str, str]] = Counter()
    with suppress(Exception):
        for topic, kind, _, _ in salvage(path):
            counts[topic, kind] += 1
    return [(*key, count) for key, count in counts.items()]


def _deserialised(data: bytes, kind: str, ros1: bool) -> Any:
    try:
        if not ros1 and data[:4] == ZSTD_MAGIC:
            data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
        if kind in PACKED:
            return unpack(kind, data, ros1)
        return (_types(True).deserialize_ros1 if ros1 else _types(False).deserialize_cdr)(
            data, kind
        )
    except FrameError as error:
        return error
    except Exception:  # Bad bytes show as errors of many types.
        return FrameError('its bytes are no message; the bag is damaged')


@functools.cache
def _types(ros1: bool) -> Any:
    """Return the standard messages, so that a bag need not hold their definitions."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    for name in {TRANSFORMS, OLD_TRANSFORMS} - set(store.types):
        store.register(get_types_from_msg('geometry_msgs/TransformStamped[] transforms', name))
    return store
