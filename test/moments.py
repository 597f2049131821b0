"""An endless drive round a walker in a hall, and the bad moments that may befall it.

The tests take each moment by itself, and the soak takes them one after another.
"""

import cmath
import functools
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from rooms import box, lidar, mount, person, room, see

from soekf_tracker import load_settings
from soekf_tracker.inputs.detectors import DETECTIONS
from soekf_tracker.inputs.packed import cloud_of, unpack
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.outputs.stream import Stream

from boxes import detection, listed
from messages import ns, posed_tf, scan

LAP = 120  # frames of 0.1 s
RATE, CENTRE, WALK, DRIVE = math.tau / 12, 3 + 0j, 1.7, 3.6  # rad/s, and the two circles in m
POSTS = [8.5 + 4j, 9 - 3j, -2.5 - 4j, -3 + 3j, 10 + 1j, -3.5 - 0.5j, 0.5 + 4.7j, 5 - 4.7j]
HALL = [*room(), *(box(post.real, post.imag, 0.4, 0.4, 4) for post in POSTS)]
PRESETS = {'lidar': 'lidar_people', 'laser': 'laser', 'radar': 'radar_people'}
PRESETS['detector'] = 'detections'
SETTLING, JUDGED = 15, 20  # frames after a moment


def walker(frame):
    """Return its place and velocity. It goes round against the vehicle."""
    arm = cmath.rect(WALK, 2 - RATE * frame / 10)
    return CENTRE + arm, -1j * RATE * arm


def vehicle(frame):
    arm = cmath.rect(DRIVE, RATE * frame / 10)
    return CENTRE + arm, 1j * RATE * arm


def pose_at(frame, shift=0j):
    place, velocity = vehicle(frame)
    yaw = math.degrees(cmath.phase(velocity))
    return mount(0.6, yaw=yaw, x=(place + shift).real, y=(place + shift).imag)


@functools.cache
def seen(kind, frame, beams=540):
    """Return rows of x, y, z and, for a radar, the Doppler speed."""
    (place, velocity), (own, pace) = walker(frame), vehicle(frame)
    if kind in ('lidar', 'laser'):
        rays = lidar(16, -15, 15, 720) if kind == 'lidar' else lidar(1, 0, 0, beams)
        return see(rays, pose_at(frame), [*HALL, person(place.real, place.imag)], seed=frame)
    random, each = np.random.default_rng(frame), 4 if kind == 'radar' else 1
    rays = np.repeat([place, *POSTS], each) - own
    rays += random.normal(0, 0.05, (len(rays), 2)) @ [1, 1j]
    speeds = ((np.repeat([velocity] + [0] * len(POSTS), each) - pace) * abs(rays) / rays).real
    rays *= abs(pace) / pace
    return np.c_[rays.real, rays.imag, 0 * speeds, random.normal(speeds, 0.03)]


@dataclass
class Tick:
    """What is about to be sent. Stamps are seconds, or None to send nothing."""

    age: float  # s since the moment began
    stamp: float | None
    tf_stamp: float | None
    points: np.ndarray
    other_stamp: float | None = None  # of a second sensor, which sees nothing


class Drive:
    def __init__(self, kind):
        changes = {'fixed_frame': 'odom', 'motion.moving_speed': 0.3, 'sources.other.type': 'scan'}
        self.kind, self.log, self.frame, self.start, self.shift = kind, deque(maxlen=99), 0, 5e3, 0j
        settings = load_settings(PRESETS[kind], changes)
        self.stream = Stream(settings, self.log.append, self.log.append, live=True)
        self.source = next(name for name in settings.sources if name != 'other')
        self.health, self.verdicts = self.stream.health, deque(maxlen=JUDGED)

    def run(self, frames, moment=None):
        for k in range(frames):
            time = self.start + self.frame / 10
            tick = Tick(k / 10, time, time, seen(self.kind, self.frame % LAP))
            if moment:
                moment(self, tick)
            self._send(tick)
            self.frame += 1
        return self

    def after(self, moment):
        """Go through a moment. Return what is wrong a second and a half later, or ''."""
        self.run(round(10 * moment.seconds), moment).run(SETTLING)
        self.verdicts.clear()
        self.run(JUDGED)
        if len(self.verdicts) < JUDGED:
            return f'only {len(self.verdicts)} of {JUDGED} frames were tracked'
        found, ghosts = np.mean(self.verdicts, axis=0)
        if found < 0.9 or ghosts > 0.1:  # A clean start too may lose the walker for two frames.
            return f'the walker was right in {found:.0%} of the frames, with {ghosts:.2f} ghosts'
        return ' '.join(self.health.doubts.values())

    def _send(self, tick):
        feed, now = self.stream.feed, self.frame / 10
        times = now, ns(self.start + now)
        if tick.tf_stamp is not None:
            pose = pose_at(self.frame, self.shift)
            feed.add_transforms(posed_tf(tick.tf_stamp, 'odom', 'sensor', pose), False)
        if tick.other_stamp is not None:
            feed.add_frame('other', scan(np.full(90, np.inf, 'f4'), tick.other_stamp), *times)
        if tick.stamp is not None:
            feed.add_frame(self.source, self._message(tick.stamp, tick.points), *times)
        while result := self.stream.next_result(now + 0.05):
            if result.source == self.source:
                self._judge(result)

    def _message(self, stamp, points):
        if self.kind == 'laser':
            return scan(np.hypot(*points.T[:2]).astype('f4'), stamp, range_max=30.0)
        if self.kind == 'detector':
            boxes = [detection(p[:3], (0.5, 0.5, 1.7), results=[('person', 0.9)]) for p in points]
            return unpack(DETECTIONS, listed(DETECTIONS, boxes, stamp))
        columns = dict(zip(('x', 'y', 'z', 'doppler'), points.T.astype('f4'), strict=False))
        return cloud_of(*divmod(ns(stamp), SECOND), 'sensor', columns)

    def _judge(self, result):
        place, velocity = walker(round(10 * (result.stamp / SECOND - self.start)))
        movers = [e for e in result.estimates if e.moving]
        near = [e for e in movers if abs(complex(*e.centre[:2]) - self.shift - place) < 0.5]
        right = any(abs(complex(*e.velocity) - velocity) < 0.6 for e in near)
        if self.kind == 'radar':  # A new track that crosses the beam shows no speed.
            ray = place - vehicle(self.frame)[0]
            right |= abs((velocity * abs(ray) / ray).real) < 0.6
        self.verdicts.append((right, len(movers) - len(near)))


MOMENTS = {}


def moment(seconds, *kinds):
    """Register what spoils each tick for so long, on these kinds of sensor or else on all."""

    def register(spoil):
        spoil.seconds, spoil.kinds = seconds, kinds or tuple(PRESETS)
        MOMENTS[spoil.__name__] = spoil
        return spoil

    return register


@moment(0.2)
def pose_step(drive, tick):
    drive.shift += tick.age > 0


@moment(0.3)
def wild_pose(drive, tick):
    drive.shift += {0.1: 4j, 0.2: -4j}.get(tick.age, 0)


@moment(0.8)
def jump_in_gap(drive, tick):
    drive.shift -= 3 * (tick.age == 0.5)
    tick.stamp = None if 0.3 < tick.age < 0.7 else tick.stamp


@moment(2.6)
def odometry_restart(drive, tick):
    if tick.age == 0.5:
        drive.shift = -vehicle(drive.frame)[0]
    tick.tf_stamp = None if 0.5 <= tick.age < 2.5 else tick.tf_stamp


@moment(11)
def tf_ahead(_, tick):
    tick.tf_stamp += 8 * (tick.age > 0.5)


@moment(0.5)
def tf_briefly_ahead(_, tick):
    tick.tf_stamp += 3.05 * (tick.age > 0)


@moment(0.6)
def clock_step_back(drive, tick):
    if tick.age == 0.5:
        drive.start -= 60
        tick.stamp, tick.tf_stamp = tick.stamp - 60, tick.tf_stamp - 60


def other_clock(offset):
    def spoil(_, tick):
        """It speaks first, and the good sensor later stalls."""
        tick.other_stamp = tick.stamp + offset
        tick.stamp = None if tick.age < 1.5 or 4 < tick.age < 5.3 else tick.stamp

    spoil.__name__ = f'sensor_{"ahead" if offset > 0 else "behind"}'
    return moment(6)(spoil)


other_clock(37), other_clock(-1000)


@moment(2)
def freeze(_, tick):
    tick.stamp = tick.stamp if tick.age == 0 else None


@moment(0.6, 'lidar')
def thin_clouds(_, tick):
    tick.points = tick.points[np.random.default_rng(0).random(len(tick.points)) < 0.1]


@moment(3, 'laser')
def uneven_scans(drive, tick):
    tick.points = seen('laser', drive.frame % LAP, 520 + 8 * (drive.frame * 3 % 5))


@moment(0.1, 'lidar', 'radar')
def wild_point(_, tick):
    tick.points = np.vstack([tick.points, [500, 0, 0, 150][: tick.points.shape[1]]])
