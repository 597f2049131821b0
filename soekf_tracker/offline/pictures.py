"""A run as a still picture (PNG) or an animation (GIF, MP4)."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np
from PIL import Image

from soekf_tracker.offline.files import InputError, replacing
from soekf_tracker.offline.top_view import DPI, SIZE, Snapshot, draw

RATE = 10  # pictures a second
MOST_GIF_FRAMES = 200  # A GIF is built in memory, so a longer run is sped up to fit.

Show = Callable[[Snapshot], None]


@contextmanager
def writing_picture(path: Path, title: str) -> Iterator[Show]:
    """Yield a function that takes each frame's snapshot."""
    kinds = {'.png': _still, '.gif': _gif, '.mp4': _video}
    if path.suffix.lower() not in kinds:
        raise InputError(f'{path} is no picture format; end the name with .png, .gif or .mp4')
    with replacing(path) as draft, kinds[path.suffix.lower()](draft, title) as show:
        yield show


@contextmanager
def _still(path: Path, title: str) -> Iterator[Show]:
    best: list[Snapshot] = []

    def show(snapshot: Snapshot) -> None:
        best[:] = [max([snapshot, *best], key=lambda candidate: candidate.interest)]

    yield show
    Image.fromarray(draw(best[0], title)).save(path)


@contextmanager
def _gif(path: Path, title: str) -> Iterator[Show]:
    kept: list[Snapshot] = []
    interval = 1 / RATE

    def show(snapshot: Snapshot) -> None:
        nonlocal interval
        if not kept or abs(snapshot.time - kept[-1].time) > 0.7 * interval:
            kept.append(snapshot)
        if len(kept) > MOST_GIF_FRAMES:
            del kept[1::2]
            interval = 2 * max(interval, float(np.median(np.diff([s.time for s in kept]))) / 2)

    yield show
    first, *rest = (
        Image.fromarray(draw(snapshot, title)).quantize(48, Image.Quantize.FASTOCTREE)
        for snapshot in kept
    )
    first.save(
        path, save_all=True, append_images=rest, duration=1000 // RATE, loop=0, optimize=True
    )


@contextmanager
def _video(path: Path, title: str) -> Iterator[Show]:
    size = round(SIZE[0] * DPI), round(SIZE[1] * DPI)
    video: Any = imageio_ffmpeg.write_frames(str(path), size, fps=RATE, quality=7)
    video.send(None)
    due = 0.0

    def show(snapshot: Snapshot) -> None:
        nonlocal due
        ticks = int((snapshot.time - due) * RATE + 1.5)  # A slow sensor's picture is repeated.
        if abs(ticks) > RATE:
            due, ticks = snapshot.time, 1
        if ticks > 0:
            pixels = draw(snapshot, title).tobytes()
            for _ in range(ticks):
                video.send(pixels)
            due += ticks / RATE

    try:
        yield show
    finally:
        video.close()
