"""What there is to say of a run. The command's last lines and the page both show it."""

from soekf_tracker.inputs.health import Health
from soekf_tracker.offline.movers import Movers
from soekf_tracker.offline.run import BagRun


class Report:
    """`warn` and `inform` take what is said of the recording itself, before tracking too."""

    def __init__(self, title: str) -> None:
        self.title, self.setup, self.movers = title, '', Movers()
        self.message_count = 0
        self._healths = [Health(lambda _: None)]
        self.warn, self.inform = self._healths[0].warn, self._healths[0].inform

    def follow(self, run: BagRun, config: str) -> None:
        self.setup = f'Using {config} on {", ".join(run.topics)}'
        self.message_count = run.message_count
        self._healths.append(run.stream.health)

    @property
    def findings(self) -> list[str]:
        return [line for health in self._healths for line in health.summary()[0]]

    @property
    def warnings(self) -> list[str]:
        return [line for health in self._healths for line in health.summary()[1]]
