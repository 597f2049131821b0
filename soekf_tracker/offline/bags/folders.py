"""Read a folder of PCD or KITTI .bin files as a recording of one topic."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Generator
from contextlib import closing, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.packed import cloud_of
from soekf_tracker.inputs.returns import FrameError, check_point_count
from soekf_tracker.inputs.setup.topics import CLOUD
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.offline.bags.reader import Message
from soekf_tracker.offline.files import InputError, read_ahead

TOPIC, FRAME = '/points', 'lidar'
USUAL_RATE = 10.0  # Hz
LONGEST_STEP = 10 * SECOND  # between two stamps in names; more, and they are something else


def cloud_files(path: Path) -> list[Path]:
    """Return a folder's clouds in the order of the numbers in their names."""
    files = (
        [f for f in path.iterdir() if f.suffix.lower() in ('.pcd', '.bin')] if path.is_dir() else []
    )
    return sorted(files, key=lambda file: ([int(n) for n in re.findall(r'\d+', file.name)], file))


class Folder:
    """Args: rate: of the files, in Hz; it overrides the stamps in their names."""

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
        stamp = stamp or 1  # Zero would mean that it has none.
        try:
            columns = _read_pcd(file) if file.suffix.lower() == '.pcd' else _read_bin(file)
            return Message(TOPIC, stamp, cloud_of(*divmod(stamp, SECOND), FRAME, columns))
        except Exception as error:  # Damage shows as errors of many types.
            self.damaged = True
            cause = error if isinstance(error, FrameError) else 'it is damaged, or no cloud'
            return Message(TOPIC, stamp, FrameError(f'{file} cannot be read: {cause}'))


def _read_bin(file: Path) -> dict[str, Array]:
    """KITTI stores four floats a point, and nuScenes, as .pcd.bin, five."""
    width = 5 if file.name.lower().endswith('.pcd.bin') else 4
    count, rest = divmod(file.stat().st_size, 4 * width)
    check_point_count(count)
    if rest:
        raise FrameError(f'its size is not that of {width} floats a point; convert it to PCD')
    return dict(zip('xyz', np.fromfile(file, '<f4').reshape(count, width).T, strict=False))


def _read_pcd(file: Path) -> dict[str, Array]:
    from pypcd4 import PointCloud  # It is slow to load.

    with file.open('rb') as opened:
        sizes = re.findall(rb'^POINTS +(\d+)', opened.read(4096), re.MULTILINE)
    check_point_count(max(map(int, sizes), default=0))
    cloud = PointCloud.from_path(file)
    records: Any = np.atleast_1d(cloud.pc_data)
    if len(records) != cloud.points:
        raise EOFError
    return {name: records[name] for name in records.dtype.names}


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
    sound = len(stamps) == len(files) and (len(files) < 2 or 0 < np.median(steps) < LONGEST_STEP)
    return stamps if sound else None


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
