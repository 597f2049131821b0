"""A detector's boxes in the fixed frame, with what their scores are worth."""

from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.detections import Boxes
from soekf_tracker.jit.records import record, shaped, table

SUREST = 1e-6  # the nearest that a score counts to 0 or 1
# Scores are seldom calibrated. A detector whose best boxes have log-odds beyond USUAL_BEST means
# less by a middling score, and this share of the excess is taken off all of its log-odds.
USUAL_BEST, DISCOUNT = 2.5, 0.35
MEMORY = 100  # frames over which the best score is averaged
UNSCORED = 1.0  # the log-odds of a box that has no score
MAX_CLASSES = 1000


@record
class Detection:
    """What a box adds to its column, which is its centre."""

    heading: float
    size: Array = shaped(2)  # semi-axes
    covariance: Array = shaped(3)  # xx, xy and yy of the centre; zeros if not given
    velocity: Array = shaped(2)  # NaN if not given
    velocity_variance: float  # 0 if not given
    label: int  # its class, as an index into the frame's `classes`; -1 if it has none
    log_odds: float  # that it is real, by its score
    weak: bool  # Its score is below `min_score`.


Detections = Sequence[Detection]
NO_DETECTIONS = table(Detection, 0)


class Detector:
    """Args: classes: the names met so far, with their indices. It is shared, and added to."""

    def __init__(self, classes: dict[str, int]) -> None:
        self._classes, self._frames, self._best = classes, 0, 0.0

    def place(self, boxes: Boxes, chosen: Array, turn: Array, min_score: float) -> Array:
        """Return the `chosen` boxes. `turn` (3, 3) leads from their axes to the fixed frame's."""
        rows, boxes = table(Detection, len(boxes.score)), boxes.turned(turn)
        rows['heading'], rows['size'] = (
            np.arctan2(boxes.ahead[1], boxes.ahead[0]),
            boxes.size[:2].T / 2,
        )
        rows['covariance'] = boxes.covariance[:, [0, 0, 1], [0, 1, 1]]
        rows['velocity'], rows['velocity_variance'] = boxes.velocity[:2].T, boxes.velocity_variance
        rows['label'] = [self._label(name) for name in boxes.kinds]
        rows['weak'], rows['log_odds'] = (
            boxes.score < min_score,
            self._worth(boxes.score, min_score),
        )
        return rows if len(chosen) == len(rows) else rows[chosen]

    def _label(self, name: str) -> int:
        if name and len(self._classes) < MAX_CLASSES:
            self._classes.setdefault(name, len(self._classes))
        return self._classes.get(name, -1)

    def _worth(self, scores: Array, min_score: float) -> Array:
        """Return log-odds that are zero for a box that is as likely false as real."""
        scores = np.minimum(np.maximum(np.append(scores, min_score), SUREST), 1 - SUREST)
        log_odds = np.log(scores / (1 - scores))
        best = float(np.fmax.reduce(log_odds))
        if best > log_odds[-1]:
            self._frames += 1
            self._best += (best - self._best) / min(self._frames, MEMORY)
        even = log_odds[-1] + DISCOUNT * max(self._best - max(USUAL_BEST, log_odds[-1]), 0.0)
        return np.where(np.isnan(scores[:-1]), UNSCORED, log_odds[:-1] - even)
