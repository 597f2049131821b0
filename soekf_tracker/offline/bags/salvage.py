"""Read a bag file from its start, without the index that a cut-off or compressed file lacks.

Each reader yields (topic, type, time, data), and ends or raises where damage begins. Whole files
are read by `rosbags`. The `mcap` package can also read without an index, but it discards the chunk
in which a file was cut off, and that can be many seconds of scans, or all of a short bag.
"""

import bz2
import io
import struct
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame
import zstandard

from soekf_tracker.offline.bags import sqlite_pages

Record = tuple[str, str, int, bytes]
MAX_RECORD = 2**31  # bytes; a larger length is damage
MCAP_SCHEMA, MCAP_CHANNEL, MCAP_MESSAGE, MCAP_CHUNK, MCAP_END = 3, 4, 5, 6, 15
ROS1_MESSAGE, ROS1_CHUNK, ROS1_CONNECTION = b'\x02', b'\x05', b'\x07'


def salvage(path: Path) -> Iterator[Record]:
    """Yield every whole message. A damaged MCAP file raises an error after the last one."""
    with path.open('rb') as file:
        if path.suffix == '.db3':
            yield from _sqlite(file)
        elif path.name.endswith('.mcap.zstd'):
            yield from _whole_mcap(
                zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True)
            )
        elif path.suffix == '.mcap':
            yield from _whole_mcap(file)
        elif file.readline(20) == b'#ROSBAG V2.0\n':
            yield from _ros1(file, {})


def _whole_mcap(file: BinaryIO) -> Iterator[Record]:
    if not (file.read(8).startswith(b'\x89MCAP') and (yield from _mcap(file, {}, {}))):
        raise EOFError


def _sqlite(file: BinaryIO) -> Iterator[Record]:
    """Recognise rows by their columns. Topics are read first, as they can follow their messages."""
    topics: dict[int, tuple[str, str]] = {}
    for number, row in sqlite_pages.rows(file):
        match row:
            case [None, str(topic), str(kind), 'cdr', *_]:
                topics[number] = topic, kind
    file.seek(0)
    for _, row in sqlite_pages.rows(file):
        match row:
            case [None, int(number), int(time), bytes(data)] if number in topics:
                yield *topics[number], time, data


def _mcap(
    file: BinaryIO, schemas: dict[int, str], channels: dict[int, tuple[str, str]]
) -> Generator[Record, None, bool]:
    """Return whether the mark at the end of the data was reached."""
    while len(head := file.read(9)) == 9 and head[0] != MCAP_END:
        kind, size = struct.unpack('<BQ', head)
        data = file.read(min(size, MAX_RECORD))
        body = io.BytesIO(data)
        if kind == MCAP_CHUNK:
            body.seek(28)
            compression = _sized(body).decode()
            yield from _mcap(_unpacked(body.read()[8:], compression), schemas, channels)
        elif len(data) < size:
            return False
        elif kind == MCAP_SCHEMA:
            (number,) = struct.unpack('<H', body.read(2))
            schemas[number] = _sized(body).decode()
        elif kind == MCAP_CHANNEL:
            number, schema = struct.unpack('<HH', body.read(4))
            channels[number] = _sized(body).decode(), schemas.get(schema, '')
        elif kind == MCAP_MESSAGE:
            channel, _, time, _ = struct.unpack('<HIQQ', body.read(22))
            yield *channels[channel], time, body.read()
    return head[:1] == bytes([MCAP_END])


def _ros1(file: BinaryIO, connections: dict[bytes, tuple[str, str]]) -> Iterator[Record]:
    while header := _ros1_fields(_sized(file)):
        (size,) = struct.unpack('<I', file.read(4))
        if header['op'] == ROS1_CHUNK:  # The chunk that was still being written has a size of 0.
            chunk = _unpacked(file.read(size or MAX_RECORD), header['compression'].decode())
            yield from _ros1(chunk, connections)
        elif len(data := file.read(size)) < size:
            return
        elif header['op'] == ROS1_CONNECTION:
            kind = _ros1_fields(data)['type'].decode().replace('/', '/msg/')
            connections[header['conn']] = header['topic'].decode(), kind
        elif header['op'] == ROS1_MESSAGE:
            sec, nanosec = struct.unpack('<II', header['time'])
            yield *connections[header['conn']], sec * 10**9 + nanosec, data


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    file = io.BytesIO(data)
    pairs = (field.partition(b'=') for field in iter(lambda: _sized(file), b''))
    return {name.decode(): value for name, _, value in pairs}


def _sized(file: BinaryIO) -> bytes:
    """Read bytes that follow their 32-bit length; nothing at the end of the file."""
    return file.read(int.from_bytes(file.read(4), 'little'))


def _unpacked(data: bytes, compression: str) -> BinaryIO:
    """Decompress as much of a chunk as is there."""
    if compression == 'zstd':
        data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
    elif compression == 'lz4':
        data = lz4.frame.LZ4FrameDecompressor().decompress(data)
    elif compression == 'bz2':
        data = bz2.BZ2Decompressor().decompress(data)
    return io.BytesIO(data)
