"""Read the rows of a cut-off SQLite file straight from its pages.

SQLite finds rows through a table's interior pages, which move towards the end of the file as the
table grows. So `sqlite3` and `apsw` return no row at all from a bag that was cut in half, and
neither offers SQLite's recovery extension. The layout is that of
https://www.sqlite.org/fileformat.html.
"""

import os
from collections.abc import Iterator
from itertools import count
from typing import BinaryIO

TABLE_LEAF = 13
INTEGER_SIZES = 0, 1, 2, 3, 4, 6, 8  # by serial type

Row = list[int | str | bytes | None]


def rows(file: BinaryIO) -> Iterator[tuple[int, Row]]:
    """Yield the id and the values of every whole row, of all tables, in the order of the file."""
    header = file.read(100)
    if not header.startswith(b'SQLite format 3\0'):
        return
    page_size = int.from_bytes(header[16:18], 'big')
    page_size = 65536 if page_size == 1 else page_size
    file_size = file.seek(0, os.SEEK_END)

    def read_page(number: int) -> bytes:
        file.seek((number - 1) * page_size)
        if len(page := file.read(page_size)) < page_size:
            raise EOFError
        return page[: page_size - header[20]]

    def read_cell(page: bytes, at: int) -> tuple[int, Row]:
        size, at = _varint(page, at)
        row_id, at = _varint(page, at)
        if size > file_size:
            raise EOFError
        end = at + _local_size(size, len(page))
        payload, link = bytearray(page[at:end]), page[end : end + 4]
        while len(payload) < size:
            overflow = read_page(int.from_bytes(link, 'big'))
            link = overflow[:4]
            payload += overflow[4:]
        return row_id, _values(bytes(payload))

    try:
        for page in map(read_page, count(2)):
            cells = int.from_bytes(page[3:5], 'big') if page[0] == TABLE_LEAF else 0
            for pointer in range(8, 8 + 2 * cells, 2):
                yield read_cell(page, int.from_bytes(page[pointer : pointer + 2], 'big'))
    except EOFError:
        return


def _local_size(size: int, usable: int) -> int:
    """Return how much of a row is stored on its own page, rather than on overflow pages."""
    most, least = usable - 35, (usable - 12) * 32 // 255 - 23
    filling = least + (size - least) % (usable - 4)
    return size if size <= most else filling if filling <= most else least


def _values(record: bytes) -> Row:
    values: Row = []
    start, at = _varint(record, 0)
    header_end = start
    while at < header_end:
        kind, at = _varint(record, at)
        size = INTEGER_SIZES[kind] if kind < 7 else 8 if kind == 7 else max(kind - 12, 0) // 2
        data, start = record[start : start + size], start + size
        if kind >= 12:
            values.append(data.decode(errors='replace') if kind % 2 else data)
        elif kind in (0, 7):  # A bag has no floats.
            values.append(None)
        else:
            values.append(kind - 8 if kind > 7 else int.from_bytes(data, 'big', signed=True))
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return the number at a place, and the place after it."""
    value = 0
    while data[at] > 127:
        value, at = value << 7 | data[at] & 127, at + 1
    return value << 7 | data[at], at + 1
