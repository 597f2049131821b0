"""What one frame holds for each track."""

from collections.abc import Sequence
from typing import NamedTuple

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.records import Floats, Ints, record, shaped
from soekf_tracker.tracking.groups import Group, Groups
from soekf_tracker.tracking.tracks import Track


@record
class Match:
    # From visibility.
    visibility: float  # the probability that the source could have seen it
    in_view: bool  # It lies in the source's field of view, though something may hide it.
    expected: bool  # The source's silence tells of it. Otherwise silence changes nothing.
    departed: bool  # It is a lost mover outside the rays' view, and would only take a newcomer.
    secondary: bool  # A sharper source measures it, and this one's places would only blur that.
    # From association.
    cluster: int  # the one that holds most of its columns, or -1
    claimed: int  # its columns in that cluster
    alone: bool  # Neither another track nor a cluster too large for an object shares it.
    on_long_side: bool  # That cluster is straight, and longer than a person can be.
    split: bool  # It is one of two that a track has just been split into.
    parent: int  # the row of that track
    # From the update.
    measured: bool
    seconds: float  # since the update before
    prior_velocity: Array = shaped(2)  # before the update
    prior_variance: float  # of that velocity, summed over both axes
    residual: Array = shaped(2)  # of the middle of its points, from where that was predicted
    centre: Array = shaped(2)  # where its points alone put the centre
    centre_variance: Array = shaped(2)  # of that place, along the track's axes
    known_range: float  # for a box, that at which another source has the track; or NaN
    fitting_speeds: float  # how many Doppler speeds show it to move as predicted
    zero_speeds: float  # how many are zero
    # From the update and the evidence.
    movement_log_ratio: float  # of the frame's likelihood if it moves, to that if it stands
    # From merging and confirmation.
    heir: int  # the serial of the track that absorbed it or whose id it takes, or 0


Matches = Sequence[Match]
Pairing = tuple[Track, Match, Group, Array]  # one track with its columns, whose indices come last


class Association(NamedTuple):
    """Which track has which columns. New tracks follow the present ones."""

    owner: Ints  # for each column, its track or -1
    cost: Floats  # each column's negative log-likelihood, for the track that claimed it
    matches: Matches
    groups: Groups
