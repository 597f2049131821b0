"""What the tracker asks of a measurement model. `Outline` and `Surface` are the two."""

from typing import Protocol

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.groups import Groups
from soekf_tracker.tracking.tracks import Tracks

GATE = 3.5  # standard deviations


class Model(Protocol):
    def gate(self, tracks: Tracks, frame: Frame) -> Array:
        """Return, for each point, the row of the likeliest track that may own it, or -1."""

    def holds(self, tracks: Tracks, rows: Array, places: Array) -> Array:
        """Tell which small clusters in a track's gate, with their middles at `places`, are its."""

    def extends(self, tracks: Tracks, rows: Array, places: Array) -> Array:
        """Tell which places outside the gate, but in the main cluster, of a track are its."""

    def search_area(self, tracks: Tracks, frame: Frame) -> tuple[Array, Array]:
        """Return where (n, 2, 2) a track's cluster may have its middle, and its greatest length."""

    def same_object(self, tracks: Tracks, large: Array, small: Array, touching: Array) -> Array:
        """Tell which pairs of tracks, near each other, are one object if they move alike."""

    def in_view(self, tracks: Tracks, frame: Frame) -> Array:
        """Tell which tracks the sensor should have seen."""

    def update(self, tracks: Tracks, frame: Frame, groups: Groups, alone: Array) -> None:
        """Update each track with its group of points, or start it from them if it has no hits.

        Tracks that are `alone` share their cluster with nothing else.
        """
