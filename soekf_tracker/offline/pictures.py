"""A run as a still picture (PNG) or an animation (GIF, MP4)."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from PIL import Image

from soekf_tracker.offline.files import MAKE_ROOM, InputError, replacing
from soekf_tracker.offline.top_view import DPI, SIZE, Snapshot, draw

RATE = 10  # pictures a second
MOST_GIF_FRAMES = 200  # A GIF is built in memory, so a longer run is sped up to fit.

Show = Callable[[Snapshot], None]


@contextmanager
def writing_picture(path: Path, title: str) -> Iterator[Show]:
    """Yield a function that takes each frame's snapshot."""
    kinds = {'.png': _still, '.gif': _gif, '.mp4': _video}
    if path.suffix.lower() not in kinds:
        raise InputError(f'{path} has no known format; end its name with .html, .png, .gif or .mp4')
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
    due = 0.0

    def show(snapshot: Snapshot) -> None:
        nonlocal due
        ticks = int((snapshot.time - due) * RATE + 1.5)  # A slow sensor's picture is repeated.
        if abs(ticks) > RATE:
            due, ticks = snapshot.time, 1
        if ticks > 0:
            pixels = draw(snapshot, title).tobytes()
            for _ in range(ticks):
                encode(pixels)
            due += ticks / RATE

    with _encoder(path) as encode:
        yield show


@contextmanager
def _encoder(path: Path) -> Iterator[Callable[[bytes], object]]:
    """Yield a function that takes pixels. imageio_ffmpeg's own writer ignores ffmpeg's failure."""
    size = f'{round(SIZE[0] * DPI)}x{round(SIZE[1] * DPI)}'
    given = f'-loglevel error -xerror -f rawvideo -pix_fmt rgb24 -s {size} -r {RATE} -i -'
    made = '-vcodec libx264 -pix_fmt yuv420p -crf 15'
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *given.split(), *made.split(), f'file:{path}']
    ffmpeg = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE)

    def encode(pixels: bytes) -> None:
        assert ffmpeg.stdin
        try:
            ffmpeg.stdin.write(pixels)
        except BrokenPipeError:
            finish()

    def finish() -> None:
        said = ffmpeg.communicate()[1].decode(errors='replace').splitlines()
        if said or ffmpeg.returncode:  # Some releases end with 0 although they could not write.
            cause = said[0] if said else f'ffmpeg ended with {ffmpeg.returncode}'
            raise InputError(f'{path.name} cannot be written: {cause}; {MAKE_ROOM}')

    try:
        yield encode
        finish()
    finally:
        if ffmpeg.returncode is None:
            ffmpeg.kill()
            ffmpeg.communicate()
