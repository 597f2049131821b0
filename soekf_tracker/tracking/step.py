"""The whole tracking step, which is one compiled call. docs/method.md explains its stages."""

from typing import Any

from soekf_tracker.jit.compiled import inner_entry
from soekf_tracker.jit.records import Floats2, table
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking import lifecycle, merging, movement, rows, staying
from soekf_tracker.tracking.absence import Absents
from soekf_tracker.tracking.association import associate
from soekf_tracker.tracking.evidence import motion, visibility
from soekf_tracker.tracking.matches import Match
from soekf_tracker.tracking.models.update import update
from soekf_tracker.tracking.prediction import follow_jump, predict, shift_in_time
from soekf_tracker.tracking.splitting import split
from soekf_tracker.tracking.tracks import Tracks
from soekf_tracker.tracking.tuning import Tuning

Counters = tuple[int, int]


@inner_entry
def step(
    tracks: Tracks, absent: Absents, frame: Frame, jump: Floats2, last: Counters, tuning: Tuning
) -> tuple[Any, ...]:
    """Take the tracks to this frame, from the `last` serial and id.

    Return the tables of an `Outcome`; the absent objects; what `describe` gives; the new `last`;
    and how many clusters are small and dense enough, and how many tracks are alive and confirmed.
    """
    last_serial, last_id = last
    tracks, absent = lifecycle.survivors(tracks, absent, frame.stamp, tuning)
    if len(jump):
        follow_jump(tracks, absent, jump)
    predict(tracks, frame.stamp, tuning)
    if frame.lag:
        shift_in_time(tracks, -frame.lag)

    matches = table(Match, len(tracks))
    visibility.assess(tracks, matches, frame)
    found, small, dense = associate(tracks, matches, frame, tuning)
    found = split(tracks, found, frame, tuning)
    tracks, last_serial = lifecycle.with_births(tracks, found, last_serial, frame.stamp, tuning)
    boxes = update(tracks, found, frame, tuning)

    motion.weigh(tracks, found, frame, tuning)
    movement.decide(tracks, found.matches, tuning)
    lifecycle.decide(tracks, found, frame, tuning)
    merging.merge(tracks, found.matches, frame, tuning)
    if frame.lag:
        shift_in_time(tracks, frame.lag)
    last_serial = staying.review(tracks, last_serial, frame, tuning)
    last_id, alive, confirmed = lifecycle.confirm(
        tracks, found.matches, absent, last_id, frame, tuning
    )

    kept = tracks, found.owner, found.matches, found.groups.rows, boxes
    last, counts = (last_serial, last_id), (small, dense, alive, confirmed)
    return kept, absent, rows.describe(tracks, frame.stamp, tuning), last, counts
