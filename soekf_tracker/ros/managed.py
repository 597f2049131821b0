"""The tracker as a lifecycle node, with the bond that Nav2's lifecycle manager asks for."""

import uuid
from typing import Any

from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from soekf_tracker.jit.compiled import load_kernels
from soekf_tracker.ros.parameters import Parameters
from soekf_tracker.ros.process import STEADY
from soekf_tracker.ros.subscriptions import message_class
from soekf_tracker.ros.tracker import GRAPH_PERIOD, Steps, TrackerNode, serve
from soekf_tracker.settings.rules import SettingsError

BOND = 'bond/msg/Status'
HEARTBEAT_PERIOD, HEARTBEAT_TIMEOUT = 0.1, 4.0  # s, as Nav2's own servers have them


class ManagedTracker(LifecycleNode):
    """Configuring creates the publishers; activating subscribes and starts tracking."""

    _tracker: TrackerNode | None = None
    _last_id = 0  # Subscribers outlive a cleanup, so no id is used again.

    def set_up(self, parameters: Parameters) -> Steps:
        self._settings, self._bond = parameters, _Bond(self)
        load_kernels()  # now, since a manager waits only seconds for each transition
        self.get_logger().info('Waiting to be configured and activated')
        return self._step, lambda: self.on_deactivate(None)

    def _step(self) -> float:
        return self._tracker.step() if self._tracker else GRAPH_PERIOD

    def on_configure(self, _: Any) -> Any:
        try:
            self._tracker = TrackerNode(self, self._settings, self._last_id)
        except SettingsError as error:
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _: Any) -> Any:
        assert self._tracker
        self._tracker.start()
        self._bond.form()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _: Any) -> Any:
        self._bond.end()
        if self._tracker:
            self._tracker.pause()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self.on_deactivate(state)
        if self._tracker:
            self._last_id = self._tracker.last_id
            self._tracker.close()
        self._tracker = None
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup


class _Bond:
    """A heartbeat under the node's name. The tracker's loop sends it, so it stops on a hang."""

    def __init__(self, node: LifecycleNode) -> None:
        self._node, self._kind = node, message_class(BOND)
        self._publisher = self._kind and node.create_publisher(self._kind, 'bond', 5)
        self._timer: Any = None

    def form(self) -> None:
        if not self._kind:
            self._node.get_logger().warning(
                "The package bond is missing; install it, or set the manager's bond_timeout to 0"
            )
            return
        self._status = self._kind(
            id=self._node.get_name(),
            instance_id=str(uuid.uuid4()),
            heartbeat_timeout=HEARTBEAT_TIMEOUT,
            heartbeat_period=HEARTBEAT_PERIOD,
        )
        self._timer = self._node.create_timer(HEARTBEAT_PERIOD, self._beat, clock=STEADY)

    def end(self) -> None:
        if self._timer:
            self._node.destroy_timer(self._timer)
            self._timer = None
            self._beat()

    def _beat(self) -> None:
        self._status.header.stamp, self._status.active = STEADY.now().to_msg(), bool(self._timer)
        self._publisher.publish(self._status)


def main() -> int:
    return serve(ManagedTracker, ManagedTracker.set_up)
