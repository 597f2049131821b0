"""The output topics: their types, and how a result is serialised for each."""

from collections.abc import Collection, Iterator

import numpy as np

from soekf_tracker.inputs.detectors import DETECTIONS
from soekf_tracker.inputs.setup.topics import CLOUD, SCAN
from soekf_tracker.inputs.transforms import SECOND, Placement
from soekf_tracker.outputs import autoware, clouds, wire
from soekf_tracker.outputs.definitions import ESTIMATES, GRID, MARKERS, OBJECTS, TRACKS
from soekf_tracker.outputs.markers import Painter, zone_markers
from soekf_tracker.outputs.occupancy import Grid, predicted_grid
from soekf_tracker.outputs.stream import Result
from soekf_tracker.settings.schema import Settings

TYPES = {  # by topic, relative to the node's name
    'estimates': ESTIMATES,
    'tracks': TRACKS,
    'occupancy': GRID,
    'detections': DETECTIONS,
    'objects': OBJECTS,
    'markers': MARKERS,
    'points': CLOUD,
    'still_points': CLOUD,
    'still_scan': SCAN,
}
OBJECT_LISTS = {
    'estimates': wire.estimate_array,
    'tracks': wire.track_array,
    'detections': wire.detection_array,
    'objects': autoware.tracked_objects,
}


class Products:
    """Serialises results, and keeps the trails and static transforms between frames."""

    def __init__(self) -> None:
        self._painter = Painter()
        self._static: dict[str, Placement] = {}  # by child
        self._view_parent = ''
        self._grid: tuple[int, str, Grid] | None = None  # the last one, with its stamp and frame

    def messages(
        self, result: Result, settings: Settings, wanted: Collection[str]
    ) -> Iterator[tuple[str, bytes]]:
        """Yield the wanted topics that this frame has, the most urgent first."""
        stamp, frame_id = result.stamp, result.frame_id
        for name, serialise in OBJECT_LISTS.items():
            if name in wanted:
                yield name, serialise(stamp, frame_id, result.estimates)
        if 'occupancy' in wanted:
            grid = predicted_grid(result.estimates, result.base_place, settings)
            self._grid = stamp, frame_id, grid
            yield 'occupancy', wire.occupancy_grid(*self._grid)
        source_type = settings.sources[result.source].type
        if source_type == 'detections':  # Box centres must not overwrite another sensor's cloud.
            alone = all(source.type == source_type for source in settings.sources.values())
            wanted = set(wanted) - ({'still_points'} if alone else {'still_points', 'points'})
        is_scan = source_type == 'scan'
        still = 'still_scan' if is_scan else 'still_points'
        if still in wanted or 'points' in wanted:
            points, taken = result.outcome.points(), result.message_stamp
            if still in wanted:
                without = clouds.still_scan if is_scan else clouds.still_cloud
                yield still, without(taken, result.message, points.indices[points.moving])
            if 'points' in wanted:
                yield 'points', clouds.tracked_cloud(taken, frame_id, points)
        if 'markers' in wanted:
            markers = self._painter.paint(
                stamp / SECOND, result.frame.sensor.origin, result.estimates
            )
            markers += zone_markers(result.zones)
            yield 'markers', wire.marker_array(stamp, frame_id, markers, settings.tracks.max_coast)

    def cleared_grid(self) -> bytes | None:
        """Return the last grid without its marks, once. A costmap keeps them until it gets that."""
        if self._grid is None:
            return None
        (stamp, frame_id, grid), self._grid = self._grid, None
        return wire.occupancy_grid(stamp, frame_id, grid.cleared())

    def static_transforms(self, result: Result, view_frame: str) -> list[Placement]:
        """Return all static transforms if one has changed, as only the last message is latched."""
        new = [placement for placement in result.transforms if placement.static]
        if view_frame and result.frame_id != self._view_parent:
            self._view_parent = result.frame_id
            new.append(Placement(result.frame_id, view_frame, np.eye(4), True))
        self._static |= {placement.child: placement for placement in new}
        return list(self._static.values()) if new else []
