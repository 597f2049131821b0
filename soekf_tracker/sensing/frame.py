"""A frame as the tracker sees it: clustered points in the fixed frame."""

from collections.abc import Callable
from dataclasses import dataclass

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.view import View


@dataclass(frozen=True)
class Frame:
    """Thinned points; each stands for the returns in one small upright column."""

    stamp: float
    xy: Array  # (n, 2)
    floor: Array  # the ground under it, or else its bottom
    bottom: Array
    top: Array
    returns: Array  # how many the point stands for
    clusters: Array  # numbered from 0
    labelled: bool  # The sender made the clusters, so each is one object.
    view: View
    members: Callable[[], tuple[Array, Array, Array]]  # returns: index, xyz, and column or -1
