"""The `soekf` command. Its subcommands are in `commands`."""

import argparse
import errno
import importlib
import logging
import math
import signal
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from soekf_tracker import __version__
from soekf_tracker.offline.files import MAKE_ROOM, InputError, Outputs
from soekf_tracker.settings.files import preset_names
from soekf_tracker.settings.rules import SettingsError
from soekf_tracker.settings.runtime import tune_process

NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments, argparse.Namespace(started=time.monotonic()))
    tune_process()
    logging.basicConfig(format='warning: %(message)s')
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    Outputs.written.clear()
    try:
        importlib.import_module(f'soekf_tracker.offline.commands.{options.command}').run(options)
    except (InputError, SettingsError, OSError) as error:
        is_full = isinstance(error, OSError) and error.errno in NO_ROOM
        remedy = f'; {MAKE_ROOM}; {_changes()}' * is_full
        print(f'error: {error}{remedy}', file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f'Interrupted; {_changes()}.', file=sys.stderr)
        return 130
    return 0


def _changes() -> str:
    written = ', '.join(map(str, Outputs.written))
    return f'it has written {written}' if written else 'no output was changed'


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog='soekf', description='Track extended objects as ellipses.')
    top.add_argument('--version', action='version', version=__version__)
    commands = top.add_subparsers(dest='command', required=True)

    def command(name: str, summary: str) -> Callable[..., object]:
        return commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        ).add_argument

    repeatable = {'action': 'append', 'default': []}

    def reader(name: str, summary: str) -> Callable[..., object]:
        add = command(name, summary)
        add(
            'bag',
            type=Path,
            help="a rosbag2's folder, a .mcap, .db3 or ROS 1 .bag file, or a folder of .pcd or "
            'KITTI .bin files',
        )
        add(
            '--config',
            metavar='NAME_OR_FILE',
            help=f'a parameter file, or any of {", ".join(preset_names())}, with commas; '
            'by default lidar, lidar_people, laser, radar or detections, whichever fits',
        )
        add('--topic', help="the sensor's topic, or SOURCE=TOPIC; repeatable", **repeatable)
        add('--param', metavar='KEY=VALUE', help='change a setting; repeatable', **repeatable)
        add('--rate', metavar='HZ', type=_at_least(0.001), help="of a folder's files")
        return add

    add = reader('inspect', 'Say what the tracker would use in a bag, and why.')
    add('--write-config', metavar='FILE', type=Path, help='write a parameter file for the node')

    add = reader('track', 'Run the tracker over a bag.')
    add(
        '--output',
        metavar='CSV_OR_DIR',
        help='write a table, or a bag into a folder; repeatable',
        **repeatable,
    )
    add(
        '--plot',
        metavar='FILE',
        type=Path,
        help='write a .html page to explore, or draw a .png, .gif or .mp4; repeatable',
        **repeatable,
    )
    add(
        '--with',
        dest='extras',
        choices=('tracks', 'occupancy', 'detections', 'objects', 'points', 'still_points'),
        help='also write this topic into the output bag; repeatable',
        **repeatable,
    )
    add('--storage', choices=('mcap', 'sqlite3'), default='mcap', help='of the output bag')
    add('--smooth', action='store_true', help='revise each frame with all that came after it')
    add('--stats', metavar='JSON', type=Path, help='write frame counts and times')

    command('compile', 'Compile the tracker now, so that no later start has to.')

    add = command('simulate', 'Write a simulated scene as a bag, with its truth.')
    add(
        'scene',
        help='street, crossing, warehouse, overtaking, occlusion, stop_and_go, roundabout, group '
        'or radar',
    )
    add('--output', metavar='DIR', type=Path, help="the folder; by default the scene's name")
    add('--seed', type=_at_least(0), default=0, help='of the sensor noise (default 0)')

    add = command('evaluate', 'Score a track table against a truth table.')
    add('tracks', type=Path)
    add('truth', type=Path)
    add(
        '--cutoff',
        metavar='METRES',
        type=_at_least(0.001),
        default=2.0,
        help='the farthest a track may be from its object (default 2)',
    )
    add(
        '--min-points',
        metavar='N',
        type=_at_least(0),
        default=0,
        help='leave out true objects with fewer points',
    )
    add('--moving-only', action='store_true', help='leave out still objects and still tracks')
    add(
        '--all-frames',
        action='store_true',
        help='also score the frames in which the truth has no row; their tracks are false',
    )
    add('--json', action='store_true', help='print JSON rather than a table')
    add('--plot', metavar='FILE', type=Path, help='draw the errors over time')

    add = command('paper', "Run the paper's experiments and draw its figures.")
    add(
        '--output',
        metavar='DIR',
        type=Path,
        default=Path('paper'),
        help='the folder (default paper)',
    )
    add('--runs', type=_at_least(1), default=100, help='of each static case (default 100)')
    add('--samples', type=_at_least(100), default=10_000, help='for Monte Carlo (default 10000)')
    add('--seed', type=_at_least(0), default=0, help='(default 0)')
    return top


def _at_least(least: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= (value := type(least)(text)) < math.inf:
            raise argparse.ArgumentTypeError(f'{text} is out of range; give {least} or more')
        return value

    return number
