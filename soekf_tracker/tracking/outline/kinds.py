"""Choose the kind of object whose usual size fits what was seen."""

import math

from soekf_tracker.filter.manoeuvre import LENGTH, WIDTH
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.tracking.movement import speed_of
from soekf_tracker.tracking.outline.boxes import TIE
from soekf_tracker.tracking.tracks import NO_KIND, Track, Tuning

VARIETY = 0.12  # Sizes within a kind differ by about this share.
# Misfits are negative log-likelihoods; the scales are standard deviations of a log ratio.
TOO_LARGE, TOO_SMALL, MOST_FOR_SMALL = 0.15, 0.3, 2.5
TOO_TALL, TOO_LOW = 0.2, 0.4  # Beams pass over the top.
HIDDEN_BREADTH, BROADSIDE = 0.4, 0.8
SLIVER, SLIVER_COST = 1.5, 2.5  # From this log ratio of breadths on, a pole is no van.
LONGER_STILL = 1.0  # the most for being longer than the longest kind, as trailers and trams are
SIDEWAYS = 3.0  # for a mover that does not travel lengthwise
SMALL, RUNNING, TOO_FAST = 0.5, 3.0, 1.5  # m, m/s: what is under a metre long seldom goes faster
ANYTHING, SCENERY = 4.0, 1.6  # the misfit of no kind, for what has moved and for what has not
LOYALTY = 0.4  # what another kind must gain to replace the present one
CUT_OFF = 0.1  # m below the ceiling
UNBOXLIKE = 0.04  # the share of its size by which mirrors and curves shift the box of a real thing
ELONGATED = 1.5


@compiled
def usual_size(track: Track, axis: int, tuning: Tuning) -> float:
    """Return a semi-axis of the track's kind, or zero."""
    return 0.0 if track.kind == NO_KIND else tuning.kinds[track.kind, axis]


@compiled
def choose_kind(
    track: Track, across: tuple[float, float], tuning: Tuning
) -> tuple[int, bool, float, float, float]:
    """Return the best kind, whether it lies crosswise, its probability, and two variances.

    Those are of the semi-axes, over all kinds. `across` is how much of each axis lies across the
    line of sight.
    """
    lively = track.has_moved or not track.still
    # What stands still, and goes on above or beside what is seen of it, is a wall or a tree.
    if not lively and (
        track.height > tuning.ceiling - CUT_OFF or track.kind == NO_KIND and not track.alone
    ):
        return NO_KIND, False, 0.0, 0.0, 0.0
    least = ANYTHING if lively else SCENERY
    best, crosswise, total, weight = NO_KIND, False, math.exp(-least), 0.0
    longest = sum_0 = sum_1 = squares_0 = squares_1 = 0.0
    for kind in range(len(tuning.kinds)):
        longest = max(longest, tuning.kinds[kind, 0])
    for kind in range(len(tuning.kinds)):
        length, width, height = tuning.kinds[kind, 0], tuning.kinds[kind, 1], tuning.kinds[kind, 2]
        # Unless it has moved, a small thing is a post or a bush, and a tall one a wall.
        if not lively and (length < max(ELONGATED * width, longest / 4) or height > tuning.ceiling):
            continue
        both_ways = 0.0
        for turned in range(2):
            one, other = (width, length) if turned else (length, width)
            most = LONGER_STILL if lively and length == longest else math.inf
            misfit = min(_size_misfit(track, turned, length), most)
            misfit += _size_misfit(track, 1 - turned, width)
            if misfit > 2 * ANYTHING:
                continue
            misfit += _height_misfit(track, height, tuning) + _view_misfit(
                track, one, other, across
            )
            misfit += SIDEWAYS * (turned and track.moving)
            misfit += TOO_FAST * (length < SMALL and track.moving and speed_of(track) > RUNNING)
            likelihood = math.exp(-misfit)
            both_ways += likelihood
            sum_0, squares_0 = sum_0 + likelihood * one, squares_0 + likelihood * one**2
            sum_1, squares_1 = sum_1 + likelihood * other, squares_1 + likelihood * other**2
            misfit -= LOYALTY * (kind == track.kind) + LOYALTY * (kind == track.kind and not turned)
            if misfit < least - TIE:
                best, crosswise, least = kind, bool(turned), misfit
        total += both_ways
        weight = both_ways if best == kind else weight
    if best == NO_KIND:
        doubt = (max(track.seen[0], track.seen[1]) / 2) ** 2 if lively else 0.0
        return NO_KIND, False, 0.0, min(doubt, tuning.max_length), min(doubt, tuning.max_width / 4)
    one, other = tuning.kinds[best, int(crosswise)], tuning.kinds[best, 1 - int(crosswise)]
    known = total - math.exp(-(ANYTHING if lively else SCENERY))
    doubt_0 = (squares_0 * (1 + VARIETY**2) - one * (2 * sum_0 - one * known)) / total
    doubt_1 = (squares_1 * (1 + VARIETY**2) - other * (2 * sum_1 - other * known)) / total
    return best, crosswise, weight / total, doubt_0, doubt_1


@compiled
def _size_misfit(track: Track, axis: int, size: float) -> float:
    if track.seen[axis] > size:
        return (math.log(track.seen[axis] / size) / TOO_LARGE) ** 2 / 2
    if track.most[axis] < size:
        return min((math.log(track.most[axis] / size) / TOO_SMALL) ** 2 / 2, MOST_FOR_SMALL)
    return 0.0


@compiled
def _height_misfit(track: Track, height: float, tuning: Tuning) -> float:
    if track.height <= 0 or tuning.ceiling == math.inf:
        return 0.0
    tall = math.log(track.height / min(height, tuning.ceiling))
    return (tall / (TOO_TALL if tall > 0 else TOO_LOW)) ** 2 / 2


@compiled
def _view_misfit(track: Track, one: float, other: float, across: tuple[float, float]) -> float:
    """Of two kinds that fit, the one that needs less of its breadth to be hidden is likelier."""
    breadth = across[0] * one + across[1] * other
    hidden = max(math.log(breadth / (across[0] * track.seen[0] + across[1] * track.seen[1])), 0.0)
    broadside = max(math.log(breadth / (across[0] * other + across[1] * one)), 0.0)
    return HIDDEN_BREADTH * hidden + BROADSIDE * broadside + SLIVER_COST * max(hidden - SLIVER, 0.0)


@compiled
def box_error(track: Track, tuning: Tuning) -> float:
    """Return the variance of the centre that no number of views takes away."""
    length, width = track.mean[LENGTH], track.mean[WIDTH]
    extra = max(width - usual_size(track, 1, tuning), 0.0) if track.kind != NO_KIND else width / 4
    return float(tuning.noise**2 / 4 + (UNBOXLIKE * length) ** 2 + extra**2)
