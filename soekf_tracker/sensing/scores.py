"""A detector's boxes in the fixed frame, and what its scores, seldom calibrated, are worth."""

from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.jit.records import rows_of, table
from soekf_tracker.sensing.frame import Detection
from soekf_tracker.sensing.points.columns import BOTTOM, FLOOR, Pooled

SCORE_MARGIN = 1e-6  # the nearest that a score counts to 0 or 1
# A detector whose best boxes have higher log-odds than usual means less by a middling score.
USUAL_BEST_LOG_ODDS = 2.5
DISCOUNT_SHARE = 0.35  # of that excess, which is taken off all of its log-odds
MEMORY_FRAMES = 100  # over which the best score is averaged
MAX_CLASSES = 1000
NO_DETECTIONS = table(Detection, 0)


class BoxReader:
    """Args: classes: the names that detectors have given, with their indices; it is added to."""

    def __init__(self, classes: dict[str, int]) -> None:
        self.even_log_odds = 0.0  # as in `SourceModel`
        self._classes, self._frames, self._best = classes, 0, 0.0

    def read(self, posed: PosedFrame, pooled: Pooled, min_score: float) -> Any:
        """Return a `Detection` for each column, and give the columns their boxes' heights."""
        if posed.returns.boxes is None:
            return NO_DETECTIONS
        boxes, classes = posed.returns.boxes.turned(posed.pose[:3, :3]), self._classes
        heights = posed.returns.boxes.size[2, pooled.keys]
        pooled.rows[BOTTOM : FLOOR + 1] += np.outer([-0.5, 0.5, -0.5], heights)
        for name in boxes.kinds:
            if name and len(classes) < MAX_CLASSES:
                classes.setdefault(name, len(classes))
        rows: Array = table(Detection, len(boxes.score))
        rows['heading'], rows['size'] = np.arctan2(*boxes.ahead[1::-1]), boxes.size[:2].T / 2
        rows['covariance'] = boxes.covariance[:, [0, 0, 1], [0, 1, 1]]
        rows['velocity'], rows['velocity_variance'] = boxes.velocity[:2].T, boxes.velocity_variance
        rows['label'] = [classes.get(name, -1) for name in boxes.kinds]
        rows['score_log_odds'] = self._log_odds(boxes.score, min_score)
        rows['weak'] = boxes.score < min_score
        return rows_of(rows, pooled.keys)

    def _log_odds(self, scores: Array, min_score: float) -> Array:
        """Return the log-odds of a frame's scores, and learn from them."""
        scores = np.append(scores, min_score).clip(SCORE_MARGIN, 1 - SCORE_MARGIN)
        log_odds = np.log(scores / (1 - scores))
        best, least = float(np.fmax.reduce(log_odds)), float(log_odds[-1])
        if best > least:
            self._frames += 1
            self._best += (best - self._best) / min(self._frames, MEMORY_FRAMES)
        excess = max(self._best - max(USUAL_BEST_LOG_ODDS, least), 0.0)
        self.even_log_odds = least + DISCOUNT_SHARE * excess
        return np.asarray(log_odds[:-1])
