"""What the rays say of an object's movement.

A filter's velocity is not enough: the visible part of a wall slides along as the view changes.
Only a thing that moves has its front where rays crossed before, and rays crossing where its back
was. Between its ends, a lorry looks like a wall either way.
"""

import math

from soekf_tracker.filter.algebra import norm
from soekf_tracker.filter.compiled import compiled
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.sensing.frame import Columns, Viewpoint
from soekf_tracker.sensing.history import APPEARED, MAYBE_APPEARED, POSE_ERROR
from soekf_tracker.sensing.rays import BLIND, EMPTY, TAKEN, Rays, look
from soekf_tracker.tracking.groups import Group, Groups, sampled
from soekf_tracker.tracking.movement import AGAINST, FOR, SLOW, UNSEEN, is_slow, speed_of
from soekf_tracker.tracking.tracks import Track, Tuning

SAMPLE, AT_THE_BACK = 48, 6  # columns of an object, and of those, the most that are looked back at
CLEARLY = 2.0  # margins that an object must have moved for the rays to tell
SILENCE = 0.35  # what no return is worth beside a crossing ray: dark and glancing things give none
UPRIGHT = 0.5  # m; a lower stretch may have lain between two rings
STRAY = 1.0  # columns, added to the count so that a lone one proves little


@compiled
def by_rays(
    track: Track,
    group: Group,
    groups: Groups,
    columns: Columns,
    rays: Rays,
    view: Viewpoint,
    tuning: Tuning,
) -> float:
    """Return the log-odds a second that the track moves as its velocity says."""
    if is_slow(track, tuning):
        return SLOW
    speed, distance = speed_of(track), norm(group.x - view.x, group.y - view.y)
    margin = tuning.gap / 2 + POSE_ERROR * distance
    blur = margin + distance * 2 * math.pi / rays.images.shape[2]
    slot = _earlier(rays, CLEARLY * blur / speed)
    lag = view.stamp - rays.views[slot].stamp
    if speed * lag < margin:
        return 0.0 if track.hits < 2 * len(rays.order) and lag < 1 else UNSEEN
    ahead_x, ahead_y, shift = track.mean[VX] / speed, track.mean[VY] / speed, speed * lag

    count, front, back = min(group.count, SAMPLE), -math.inf, math.inf
    for rank in range(count):
        column = groups.items[sampled(group, rank, count)]
        along = ahead_x * columns.x[column] + ahead_y * columns.y[column]
        front, back = max(front, along), min(back, along)

    silence = SILENCE if view.planar or group.top - group.bottom > UPRIGHT else 0.0
    leading = entered = was_there = trailing = left = is_there = 0.0
    for rank in range(count):
        column = groups.items[sampled(group, rank, count)]
        x, y = columns.x[column], columns.y[column]
        along = ahead_x * x + ahead_y * y
        if along > front - shift:
            leading += 1
            entered += columns.appeared[column] == APPEARED
            entered += silence * (columns.appeared[column] == MAYBE_APPEARED)
            was_there += columns.stood[column] * speed > front - along + blur
        if along < back + max(shift - blur, margin / 2) and trailing < AT_THE_BACK:
            x, y = x - shift * ahead_x, y - shift * ahead_y
            low, high = columns.bottom[column], columns.top[column]
            now = look(rays, rays.order[0], x, y, low, high, margin, True)
            trailing += 1
            if now == TAKEN:
                is_there += shift > blur
            elif now != BLIND and look(rays, slot, x, y, low, high, margin, True) == TAKEN:
                left += 1.0 if now == EMPTY else silence

    for_it = max(entered / (leading + STRAY), left / (trailing + STRAY))
    against = (was_there / (leading + STRAY) + is_there / (trailing + STRAY)) / 2
    return FOR * for_it + AGAINST * against + UNSEEN


@compiled
def _earlier(rays: Rays, seconds: float) -> int:
    """Return the slot of the newest image that is at least so old, or else of the oldest."""
    now = rays.views[rays.order[0]].stamp
    for slot in rays.order:
        if now - rays.views[slot].stamp >= seconds:
            return int(slot)
    return int(rays.order[-1])
