"""Tell whether a source's stamps and tf are on one clock."""

from soekf_tracker.inputs.timeline import LONGEST_LAG, MAX_LATENESS, Entry
from soekf_tracker.inputs.transforms import SECOND, TooOld, TransformBuffer

MAX_POSTDATING = 2.0  # s by which a localiser may stamp its transforms ahead
PATIENCE = SECOND  # for which tf must run on ahead, since it may just have come in a batch


def clock_error(tf: TransformBuffer, sensor: str, entry: Entry) -> float:
    """Return the seconds between a frame's stamp and tf's, or without poses the node's clock."""
    span = tf.span(sensor, tf.root(sensor))
    return min(abs(entry.stamp - (span[1] if span else entry.clock)) / SECOND, LONGEST_LAG)


class ClockCheck:
    """Notices tf that is stamped ahead of a source, which would give its frames old poses."""

    def __init__(self) -> None:
        self._since: int | None = None  # tf's newest stamp when it got ahead

    def doubt(
        self, tf: TransformBuffer, frames: tuple[str, str], entry: Entry, max_wait: float
    ) -> str | None:
        """Raise TooOld if tf between the frames is ahead. Only warn if the sensor may just lag."""
        is_on_time = abs(entry.stamp - entry.clock) < MAX_LATENESS * SECOND
        limit = round((max_wait + (MAX_POSTDATING if is_on_time else LONGEST_LAG)) * SECOND)
        if (ahead := tf.ahead_of(*frames, entry.stamp + limit)) is None:
            self._since = None
            return None
        edge, newest = ahead
        self._since = newest if self._since is None else min(self._since, newest)
        if newest - self._since <= PATIENCE:
            return None
        lead = f'{edge} is stamped {(newest - entry.stamp) / SECOND:.1f} s ahead of its frames'
        remedy = 'put the sensor and tf on one clock, or raise max_wait if the sensor lags so far'
        if abs(newest - entry.clock) > limit:
            raise TooOld(f'{lead}; {remedy}')
        return f'{entry.source}: {lead}, so positions may be wrong; {remedy}'
