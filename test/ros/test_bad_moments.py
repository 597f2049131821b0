"""The node through a step of the system clock, and through a freeze."""

import signal
import subprocess
import time
from pathlib import Path

import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

from soekf_tracker.inputs.transforms import SECOND, nanoseconds

from live import ros_cloud
from messages import blob, cloud_fields


def test_estimates_at_a_rate_go_on_after_the_system_clock_steps_back(live, tmp_path):
    source, library, step = (
        Path(__file__).with_name('clock_step.c'),
        tmp_path / 'a.so',
        tmp_path / 'on',
    )
    subprocess.run(['cc', '-shared', '-fPIC', '-o', library, source, '-ldl'], check=True)
    live.tracker('radar', 'publish_rate:=20.0', LD_PRELOAD=str(library), CLOCK_STEP=str(step))
    publisher = live.publisher()

    def tracks_at(offset):
        def send():
            publisher.publish(ros_cloud(cloud_fields(blob(5), time.time() + offset)))
            time.sleep(0.05)

        def are_fresh():
            ages = (
                time.time() - nanoseconds(m.header.stamp) / SECOND
                for m in live.estimates
                if m.estimates
            )
            return sum(abs(age + offset) < 600 for age in ages) > 10

        return live.until(are_fresh, send)

    assert tracks_at(0)
    step.touch()
    assert tracks_at(-3600)


def test_the_frames_that_a_freeze_costs_are_counted_and_explained(live):
    process, publisher = live.tracker(), live.publisher(qos=5)
    live.play(publisher, 10)
    process.send_signal(signal.SIGSTOP)
    for _ in range(20):
        publisher.publish(live.next_cloud())
        time.sleep(0.1)  # The length of the freeze is what is tested.
    process.send_signal(signal.SIGCONT)
    live.play(publisher, 1)
    values = live.status(lambda _, values: int(values['frames']) + int(values['dropped']) == 31)
    assert int(values['dropped: overload']) > 0 and 'the node stood still for' in live.log
