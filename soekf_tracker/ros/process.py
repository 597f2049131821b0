"""Start and end a ROS process cleanly."""

import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.signals import SignalHandlerOptions

STEADY = Clock(clock_type=ClockType.STEADY_TIME)  # It runs on while a bag is paused.


class StopSignal:
    """Becomes true on Ctrl-C or SIGTERM, so that a loop can finish its step and end."""

    def __init__(self) -> None:
        self._asked = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._ask)

    def __bool__(self) -> bool:
        return self._asked

    def _ask(self, *_: object) -> None:
        self._asked = True


@contextmanager
def ros_process(arguments: Sequence[str]) -> Iterator[None]:
    rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):  # `ros2 launch` sends Ctrl-C a second time.
            signal.signal(number, signal.SIG_IGN)
        rclpy.try_shutdown()
