"""Many small frames of every kind of input, with faults and wrong poses mixed in.

It fails on an error, on an estimate that is not finite, or on growing memory. Then each kind of
sensor goes through one bad moment after another, and must track rightly again after each.
"""

import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import trange

from soekf_tracker import load_settings
from soekf_tracker.filter.state import Array, rotation
from soekf_tracker.inputs.detectors import DETECTED_OBJECTS, DETECTIONS
from soekf_tracker.inputs.packed import LIVOX, OLD_CLOUD, POSE_ARRAY, RADAR_SCAN, cloud_of
from soekf_tracker.inputs.setup.topics import MULTI_ECHO, SCAN, TRANSFORMS
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.offline.bags.writer import build
from soekf_tracker.outputs import messages
from soekf_tracker.outputs.stream import Stream
from soekf_tracker.settings.runtime import tune_process
from soekf_tracker.simulation import contents
from soekf_tracker.simulation.scenes import BASE_FRAME, FIXED_FRAME, SCENES, SENSOR_FRAME, Sweep
from soekf_tracker.simulation.sensors import Lidar, Scatter

from common import SOEKF, memory, python, table

sys.path.append(str(Path(__file__).resolve().parents[1] / 'test'))
from moments import MOMENTS, PRESETS, Drive  # noqa: E402

from boxes import detected_object, detection, listed, pose  # noqa: E402
from messages import odometry, packed  # noqa: E402

SOURCES = {
    'lidar': {'max_range': 25.0},
    'radar': {'type': 'cloud', 'model': 'surface', 'noise': 0.3, 'gap': 2.0, 'min_points': 3},
    'laser': {'type': 'scan', 'max_range': 20.0},
    'boxes': {'type': 'detections', 'noise': 0.15, 'min_score': 0.3},
    'positions': {'type': 'detections', 'noise': 0.3},
}
BEAMS = 120
FAULTS = 200  # One message in so many has each kind of fault.
BOX_FAULTS = [  # One box in twenty has one of these.
    {'centre': (np.nan, 0, 0)},
    {'centre': (1e30, np.inf, 0)},
    {'centre': (0, 0, 0)},
    {'size': (0, 0, 0)},
    {'size': (np.nan, 2, 1)},
    {'size': (-4, 1e-9, 900)},
    {'size': (900, 900, 0)},
    {'yaw': None},  # a quaternion of zeros
    {'yaw': np.nan},
    *({'score': score} for score in (np.nan, np.inf, -3.0, 0.0, 1.0, 85.0)),
    {'covariance': -np.eye(3)},
    {'covariance': 1e-30 * np.eye(3)},
]
POSE_ERRORS = 'none', 'lag', 'slip', 'jitter'  # Each lasts a phase.
PHASE = 1500  # steps with one source of poses: tf, odometry, or none and so levelling
FRAMES_A_MOMENT = 500  # of the first part, for each bad moment of the second
Random = np.random.Generator
Form = tuple[str, Any]  # A type with a packed message's bytes, or '' with a message.


def detected(source: str, sweep: Sweep, random: Random) -> list[Form]:
    """Return the true objects as a detector lists them, some wrongly, and one twice."""
    found = []
    for body in *sweep.truth, sweep.truth[random.integers(len(sweep.truth))]:
        place = (body.centre - sweep.position[:2]) @ rotation(sweep.yaw) + random.normal(0, 0.1, 2)
        box = {
            'centre': (*place, 0),
            'size': (*2 * body.semi_axes, body.height),
            'yaw': body.heading - sweep.yaw,
            'score': random.uniform(0.2, 1),
        }
        found.append(box | (random.choice(BOX_FAULTS) if random.random() < 0.05 else {}))
    if source == 'positions':
        return [(POSE_ARRAY, listed(POSE_ARRAY, [pose(b['centre'], b['yaw']) for b in found]))]
    objects = [detected_object(**box, twist=(3, 0), has_twist=True) for box in found]
    boxes = [detection(results=[('car', box.pop('score'))], **box) for box in found]
    kinds = (DETECTED_OBJECTS, objects), (DETECTIONS, boxes)
    return [(kind, listed(kind, items)) for kind, items in kinds]


def forms(source: str, sweep: Sweep, random: Random) -> list[Form]:
    """Return one frame in each form that its source takes, made once and stamped later."""
    if SOURCES[source].get('type') == 'detections':
        return detected(source, sweep, random)
    points = sweep.points
    if source == 'laser':
        fields = messages.scan(0, SENSOR_FRAME, points, BEAMS, 30.0) | {'time_increment': 1e-4}
        echoes = [{'echoes': [reach, reach + 1]} for reach in fields['ranges']]
        return [('', build(SCAN, fields)), ('', build(MULTI_ECHO, fields | {'ranges': echoes}))]
    columns = dict(zip('xyz', points.T.astype('f4'), strict=True))
    if source == 'radar':
        extra, kinds = random.normal(0, 3, len(points)), (RADAR_SCAN, OLD_CLOUD)
        named = [{'doppler': extra}, {'range_rate': 0 * extra}, {'v': np.nan * extra}]
    else:
        extra, kinds = np.linspace(0, 1e7, len(points)), LIVOX[:1]
        named = [{}, {'t': extra.astype('u4')}, {'time': extra * -1e-9}, {'timestamp': extra * 1e9}]
    clouds = [('', cloud_of(0, 0, SENSOR_FRAME, columns | more)) for more in named]
    return clouds + [(kind, packed(kind, np.c_[points, extra])) for kind in kinds]


def spoilt(values: Array, fault: int, random: Random) -> Array:
    """Return bytes or ranges with a fault in them."""
    damage: dict[int, Callable[[], Array]] = {
        0: lambda: values[:0],
        1: lambda: values[:7],
        2: lambda: np.frombuffer(random.bytes(values.nbytes), values.dtype),
        3: lambda: np.zeros_like(values),
        4: lambda: np.where(random.random(len(values)) < 0.2, values.dtype.type(255), values),
        5: lambda: np.resize(values[:24], len(values)),
    }
    return damage.get(fault, lambda: values)()


def send(stream: Stream, source: str, form: Form, stamp: int, now: float, random: Random) -> None:
    (kind, message), fault, clock = form, int(random.integers(FAULTS)), stamp
    stamp += {6: 10**6 * SECOND, 7: -SECOND // 10, 8: -SECOND // 4, 9: -stamp}.get(fault, 0)
    if kind:
        head = message[:4] + np.array(divmod(stamp, SECOND), '<u4').tobytes() + message[12:24]
        body = spoilt(np.frombuffer(message[24:], np.uint8), fault, random)
        stream.feed.add_packed(source, kind, head + body.tobytes(), now, clock)
        return
    frame = {10: '', 11: f'unknown{stamp}', 12: FIXED_FRAME}.get(fault, SENSOR_FRAME)
    changes = {'header': build('std_msgs/msg/Header', messages.header(stamp, frame))}
    if source != 'laser':
        changes |= {'data': spoilt(message.data, fault, random)}
        changes |= {13: {'fields': []}, 14: {'width': 2**31}, 15: {'width': 0}}.get(fault, {})
    elif isinstance(message.ranges, np.ndarray):
        changes |= {'ranges': spoilt(message.ranges, fault, random)}
        changes |= {13: {'angle_increment': 0.0}, 14: {'time_increment': np.nan}}.get(fault, {})
    fields = {name: value for name, value in vars(message).items() if not name.startswith('_')}
    stream.feed.add_frame(source, type(message)(**fields | changes), now, clock)


def misplaced(sweep: Sweep, before: Sweep, error: str, random: Random) -> Sweep:
    """Return a sweep with its pose a frame late, as slipping wheels tell it, or jittered."""
    position, yaw = sweep.position.copy(), sweep.yaw
    if error == 'lag':
        position, yaw = before.position, before.yaw
    elif error == 'slip':  # 3% too far, and turning by half a degree a second
        turn = np.radians(0.5) * sweep.time
        position[:2], yaw = 1.03 * rotation(turn / 2) @ position[:2], yaw + turn
    elif error == 'jitter':
        position, yaw = random.normal(position, 0.03), random.normal(yaw, np.radians(0.15))
    return sweep._replace(position=position, yaw=yaw)


def send_pose(stream: Stream, sweep: Sweep, stamp: int, by_tf: bool, random: Random) -> None:
    fault = int(random.integers(FAULTS))
    stamp += {0: 10**6 * SECOND, 1: -2 * SECOND}.get(fault, 0)
    sweep = sweep._replace(position=sweep.position + {2: np.nan, 3: 5.0}.get(fault, 0))
    if fault != 4 and by_tf:
        stream.feed.add_transforms(build(TRANSFORMS, contents.odometry(sweep, stamp)), False)
    elif fault != 4:
        base = np.eye(4)
        base[:2, :2], base[:3, 3] = rotation(sweep.yaw), sweep.position
        stream.feed.add_odometry(odometry(stamp / SECOND, FIXED_FRAME, BASE_FRAME, base))


def lasting_faults(count: int) -> list[str]:
    """Go through so many bad moments, and return what was still wrong after any."""
    faults, drives, random = [], [Drive(kind) for kind in PRESETS], np.random.default_rng(0)
    for number in trange(count, disable=None):
        drive = drives[number % len(drives)]
        name = random.choice([name for name, each in MOMENTS.items() if drive.kind in each.kinds])
        if random.random() < 0.2:  # The moment befalls the first frames, as after an activation.
            drive.stream.feed.forget()
        if fault := drive.after(MOMENTS[name]):
            faults.append(f'{drive.kind}, after {name} at frame {drive.frame}: {fault}')
    return faults


def main(frames: int) -> None:
    tune_process()
    python(*SOEKF, 'compile')  # Compiling here would take memory, in which a leak could hide.
    random, street = np.random.default_rng(0), SCENES['street']
    scenes = {
        'lidar': replace(street, sensor=Lidar(beams=8, elevations=(-12, 2), columns=90)),
        'radar': replace(street, sensor=Scatter(points=4, clutter=5), scenery=()),
        'laser': replace(street, sensor=Lidar(1.0, 1, (0, 0), BEAMS, 30.0)),
    }
    scenes |= dict.fromkeys(('boxes', 'positions'), scenes['radar'])
    steps = cycle(
        [
            (sweeps[0], {n: forms(n, s, random) for n, s in zip(scenes, sweeps, strict=True)})
            for sweeps in zip(*(scene.sweeps() for scene in scenes.values()), strict=True)
        ]
    )
    # A stream keeps the best source of poses that it has met, so each has one of its own.
    settings = load_settings('lidar', {'sources': SOURCES})
    streams = [Stream(settings, len, len, live=True) for _ in ('tf', 'odometry', 'none')]
    for stream in streams[:2]:
        stream.feed.add_transforms(build(TRANSFORMS, contents.mount(street, 0)), static=True)
    stamp, estimates, unsound, sizes = 10**6 * SECOND, 0, 0, []
    count, started = frames // len(scenes), time.monotonic()
    sweep, _ = next(steps)
    for step in trange(count, disable=None):
        lap, phase = divmod(step // min(PHASE, count // 30 + 1), len(streams))
        stream, before, (sweep, made) = streams[phase], sweep, next(steps)
        stamp += SECOND // 10 + {0: -60 * SECOND, 1: 90 * SECOND}.get(random.integers(5000), 0)
        if phase < 2:
            told = misplaced(sweep, before, POSE_ERRORS[lap % len(POSE_ERRORS)], random)
            send_pose(stream, told, stamp, phase == 0, random)
        for source, options in made.items():
            send(stream, source, options[random.integers(len(options))], stamp, step / 10, random)
        while result := stream.next_result(step / 10):
            for e in result.estimates:
                numbers = e.centre.sum() + e.semi_axes.sum() + e.velocity.sum() + e.covariance.sum()
                unsound += not np.isfinite(numbers + e.orientation + e.height)
            estimates += len(result.estimates)
        if step >= count // 10 and step % 100 == 0:
            sizes.append(memory('self'))

    healths, growth = [stream.health for stream in streams], max(sizes) / sizes[0] - 1
    dropped = sum((health.dropped for health in healths), Counter())
    moments = max(frames // FRAMES_A_MOMENT, len(PRESETS))
    faults = lasting_faults(moments)
    rows = [
        ('frames sent', sum(health.received.total() for health in healths)),
        ('frames processed', sum(health.processed.total() for health in healths)),
        *((f'of those, {s}', sum(health.processed[s] for health in healths)) for s in SOURCES),
        *((f'dropped: {kind}', number) for kind, number in sorted(dropped.items())),
        ('estimates', estimates),
        ('estimates not finite', unsound),
        ('bad moments', moments),
        ('of those, not forgotten', len(faults)),
        ('memory after a tenth (MB)', sizes[0]),
        ('most growth after that', f'{growth:.1%}'),
        ('time (s)', time.monotonic() - started),
    ]
    table('Soak, Result', rows)
    if unsound or growth > 0.1 or dropped['internal error'] or faults or not estimates:
        errors = (health.reasons.get('internal error', '') for health in healths)
        sys.exit('\n'.join(['FAILED.', *filter(None, errors), *faults]))


if __name__ == '__main__':
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
