"""The pipeline for recorded data, which can revise its estimates with what came later."""

from collections.abc import Iterator

from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.pipeline import Pipeline
from soekf_tracker.settings.files import Config
from soekf_tracker.smoothing.sightings import Recorder
from soekf_tracker.smoothing.smoother import Smoother
from soekf_tracker.tracking.estimate import Estimate
from soekf_tracker.tracking.outcome import Outcome


class SmoothingPipeline(Pipeline):
    """A `Pipeline` that remembers its tracks, though not its points, and offers `smoothed`.

    Args:
        settings: as for `Pipeline`.
    """

    def __init__(self, settings: Config) -> None:
        super().__init__(settings)
        self._recorder = Recorder()

    def smoothed(self) -> Iterator[list[Estimate]]:
        """Return, for each frame processed so far, its objects as estimated from all those frames.

        More frames may be processed afterwards.
        """
        frames = Smoother(self._recorder.run(), self._tracker.settings).frames()
        return (list(estimates.outside(self._zones)) for estimates in frames)

    def reset(self) -> None:
        """Forget all tracks. `smoothed` keeps the earlier frames, as a separate run."""
        super().reset()
        self._recorder.cut()

    def _step(self, posed: PosedFrame) -> Outcome:
        outcome = super()._step(posed)
        self._recorder.add(outcome)
        return outcome
