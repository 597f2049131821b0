"""List a bag's topics for the replay launch.

The launch must work with what rosdep installs, which includes neither `rosbags` nor `mcap`. So it
cannot use `offline.bags`, and reads the little that it needs with the standard library and PyYAML.
"""

import io
import sqlite3
import struct
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

import yaml

MCAP_MAGIC = b'\x89MCAP0\r\n'
SCHEMA, CHANNEL, CHUNK = 3, 4, 6  # MCAP's records
FOOTER = struct.Struct('<Q12x8s')  # where the summary starts, and the magic


def recorded_topics(bag: Path) -> dict[str, str]:
    """Return the type of each topic in a bag's folder, or in a bare file."""
    if not bag.exists():
        raise ValueError(f"there is no bag at '{bag}'; give its folder or file as bag:=PATH")
    if bag.is_dir() and not (bag / 'metadata.yaml').is_file():
        raise ValueError(
            f"'{bag}' has no metadata.yaml; give a file in it, or `ros2 bag reindex` it"
        )
    if bag.is_file() and bag.suffix not in ('.mcap', '.db3'):
        raise ValueError(f"'{bag}' is no .mcap or .db3 file; give a ROS 2 bag's folder")
    try:
        if bag.is_dir():
            return _listed_topics(bag / 'metadata.yaml')
        return _mcap_topics(bag) if bag.suffix == '.mcap' else _sqlite_topics(bag)
    except (
        sqlite3.Error,
        struct.error,
        yaml.YAMLError,
        OSError,
        LookupError,
        TypeError,
        ValueError,
    ):
        raise ValueError(f"'{bag}' is damaged; `soekf track` reads what is left of it") from None


def _listed_topics(metadata: Path) -> dict[str, str]:
    summary = yaml.safe_load(metadata.read_bytes())['rosbag2_bagfile_information']
    entries = summary['topics_with_message_count']
    topics = (entry['topic_metadata'] for entry in entries if entry['message_count'])
    return {topic['name']: topic['type'] for topic in topics}


def _sqlite_topics(path: Path) -> dict[str, str]:
    with closing(sqlite3.connect(f'{path.resolve().as_uri()}?mode=ro', uri=True)) as database:
        return dict(database.execute('SELECT name, type FROM topics'))


def _mcap_topics(path: Path) -> dict[str, str]:
    """Read the summary at the end. Without one, read the records that are not compressed."""
    schemas: dict[int, str] = {}
    topics: dict[str, str] = {}
    with path.open('rb') as file:
        if file.read(len(MCAP_MAGIC)) != MCAP_MAGIC:
            raise ValueError
        file.seek(-FOOTER.size, io.SEEK_END)
        summary, magic = FOOTER.unpack(file.read())
        file.seek(summary if summary and magic == MCAP_MAGIC else len(MCAP_MAGIC))
        while len(head := file.read(9)) == 9:
            record, size = struct.unpack('<BQ', head)
            end = file.tell() + size
            if record == SCHEMA:
                (number,) = struct.unpack('<H', file.read(2))
                schemas[number] = _text(file)
            elif record == CHANNEL:
                _, number = struct.unpack('<HH', file.read(4))
                topics[_text(file)] = schemas.get(number, '')
            elif record == CHUNK and file.read(32)[28:] == bytes(4):  # It names no compression.
                end = file.tell() + 8  # Its records follow.
            file.seek(end)
    return topics


def _text(file: BinaryIO) -> str:
    return file.read(*struct.unpack('<I', file.read(4))).decode()
