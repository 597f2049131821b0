"""Read a folder of PCD or plain .bin files as a recording of one topic."""

import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Generator
from contextlib import closing, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.columns import PADDING
from soekf_tracker.inputs.packed import cloud_of
from soekf_tracker.inputs.returns import FrameError, check_point_count
from soekf_tracker.inputs.sampling import spread
from soekf_tracker.inputs.setup.topics import CLOUD
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.offline.bags.reader import Message
from soekf_tracker.offline.files import InputError, read_ahead

TOPIC, FRAME = '/points', 'lidar'
USUAL_RATE = 10.0  # Hz
LONGEST_STEP = 10 * SECOND  # File names whose numbers are farther apart are not stamps.
WIDTHS = 4, 5, 3, 6, 7, 8  # floats a point in a .bin file, the commonest first


def cloud_files(path: Path) -> list[Path]:
    """Return a folder's clouds in the order of the numbers in their names."""
    files = (
        [f for f in path.iterdir() if f.suffix.lower() in ('.pcd', '.bin')] if path.is_dir() else []
    )
    return sorted(files, key=lambda file: ([int(n) for n in re.findall(r'\d+', file.name)], file))


class Folder:
    """A folder of clouds. `rate`, in Hz, overrides the stamps in the files' names."""

    def __init__(self, path: Path, rate: float | None, warn: Callable[[str], object]) -> None:
        files = cloud_files(path)
        kinds = {(file.suffix.lower(), re.sub(r'[\d.]+', '', file.stem)) for file in files}
        if len(kinds) > 1:
            names = ', '.join(sorted(f'{stem}*{suffix}' for suffix, stem in kinds)[:5])
            raise InputError(f'{path} holds several series of clouds ({names}); give each a folder')
        stamps = None if rate else _named_stamps(files) or _listed_stamps(path, len(files))
        if stamps is None:
            if not rate:
                warn(
                    f"the files' names hold no stamps, so {USUAL_RATE:g} Hz is assumed; set --rate"
                )
            stamps = [round(k * SECOND / (rate or USUAL_RATE)) for k in range(len(files))]
        self._files = sorted(zip(stamps, files, strict=True))
        self.topics, self.counts = {TOPIC: CLOUD}, Counter({TOPIC: len(files)})
        self.damaged = False

    def messages(self, topics: Collection[str]) -> Generator[Message, None, None]:
        files = self._files if TOPIC in topics else []
        with closing(read_ahead(self._message(*file) for file in files)) as messages:
            yield from messages

    def _message(self, stamp: int, file: Path) -> Message:
        stamp = stamp or 1  # A stamp of zero would be read as missing.
        try:
            columns = _read_pcd(file) if file.suffix.lower() == '.pcd' else _read_bin(file)
            return Message(TOPIC, stamp, cloud_of(*divmod(stamp, SECOND), FRAME, columns))
        except Exception as error:  # Damage shows as errors of many types.
            self.damaged = True
            cause = error if isinstance(error, FrameError) else 'it is damaged, or no cloud'
            return Message(TOPIC, stamp, FrameError(f'{file} cannot be read: {cause}'))


def _read_bin(file: Path) -> dict[str, Array]:
    """Read rows of floats that start with x, y and z."""
    size = file.stat().st_size
    check_point_count(size // (4 * max(WIDTHS)))
    floats = np.fromfile(file, '<f4')
    width = _row_width(floats)
    check_point_count(len(floats) // width)
    if size % (4 * width):
        raise FrameError(
            f'it seems to have {width} floats a point, but its size does not fit that; '
            'if it is not cut off, convert it to PCD'
        )
    return dict(zip('xyz', floats.reshape(-1, width).T, strict=False))


def _row_width(floats: Array) -> int:
    """Guess the floats a point: each value is most like the same field of the next point."""
    starts = spread(np.arange(len(floats) - max(WIDTHS)), 2000)
    with np.errstate(invalid='ignore'):
        values = np.arcsinh(np.nan_to_num(floats[np.add.outer((0, *WIDTHS), starts)]))
    differences = np.abs(values[1:] - values[0]).sum(axis=1)
    return WIDTHS[np.argmax(differences <= 1.1 * differences.min())]  # Multiples fit too.


def _read_pcd(file: Path) -> dict[str, Array]:
    from pypcd4 import PointCloud  # It is slow to load.

    with file.open('rb') as opened:
        sizes = re.findall(rb'^POINTS +(\d+)', opened.read(4096), re.MULTILINE)
    check_point_count(max(map(int, sizes), default=0))
    strict: Any = io.BytesIO(_strict_pcd(file.read_bytes()))
    cloud = PointCloud.from_fileobj(strict)
    records: Any = np.atleast_1d(cloud.pc_data)
    if len(records) != cloud.points:
        raise EOFError
    return {name: records[name] for name in records.dtype.names if not PADDING.match(name)}


def _strict_pcd(data: bytes) -> bytes:
    """Add a missing COUNT line and normalise white space: pypcd4 is stricter than PCL."""
    header, last_line, body = re.split(rb'(?m)^(DATA\s.*\n?)', data, maxsplit=1)
    if not re.search(rb'(?m)^COUNT\s', header):
        fields = re.findall(rb'(?m)^FIELDS\s(.*)', header)[0].split()
        header += b'COUNT' + b' 1' * len(fields) + b'\n'
    if b'ascii' in last_line:
        body = b'\n'.join(b' '.join(line.split()) for line in body.splitlines())
    return header + last_line + body


def _named_stamps(files: list[Path]) -> list[int] | None:
    """Read seconds with a fraction, seconds_nanoseconds, or a count of any unit since 1970."""
    stamps = []
    for file in files:
        if found := re.search(r'(\d+)\.(\d+)|(\d{9,10})[_-](\d{9})(?!\d)', file.stem):
            whole, fraction = filter(None, found.groups())
            stamps.append(int(Decimal(f'{whole}.{fraction}') * SECOND))
        elif found := re.search(r'(?<!\d)[1-9]\d{9}(\d{3}){0,3}(?!\d)', file.stem):
            stamps.append(int(found[0].ljust(19, '0')))
    steps = np.diff(sorted(stamps))
    valid = len(stamps) == len(files) and (len(files) < 2 or 0 < np.median(steps) < LONGEST_STEP)
    return stamps if valid else None


def _listed_stamps(folder: Path, count: int) -> list[int] | None:
    """Read KITTI's list beside the folder: dates in the raw data, seconds in the odometry set."""
    with suppress(OSError, ValueError):
        lines = (folder.resolve().parent / 'timestamps.txt').read_text().strip().splitlines()
        if len(lines) == count:
            return [int(stamp) for stamp in np.array(lines, 'datetime64[ns]').astype(np.int64)]
    with suppress(OSError, ValueError, OverflowError):
        words = (folder.resolve().parent / 'times.txt').read_text().split()
        if len(words) == count:
            return [round(float(word) * SECOND) for word in words]
    return None
