"""The tracker on a bag, which starts to play once the tracker is ready."""

from pathlib import Path
from typing import Any

import yaml
from launch import LaunchContext, LaunchDescription
from launch.actions import (
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
)
from launch.event_handlers import OnProcessIO

from soekf_tracker.inputs.topics import suitable_preset, with_recorded_topics
from soekf_tracker.ros.launching import (
    argument,
    is_true,
    large_cloud_profile,
    read_settings,
    tracker,
    viewer,
)

CLOCK_RATE = '20'  # Hz; each tick wakes the node, which takes its time from the stamps anyway


def recorded_topics(bag: Path) -> dict[str, str]:
    if not bag.exists():
        raise ValueError(f"there is no bag at '{bag}'; give its folder as bag:=PATH")
    if not (bag / 'metadata.yaml').is_file():
        return {}
    summary = yaml.safe_load((bag / 'metadata.yaml').read_text())['rosbag2_bagfile_information']
    topics = (entry['topic_metadata'] for entry in summary['topics_with_message_count'])
    return {topic['name']: topic['type'] for topic in topics}


def start(context: LaunchContext) -> list[object]:
    given = context.launch_configurations
    bag, topic, rviz = Path(given['bag']).expanduser(), given['topic'], is_true(given['rviz'])
    available = recorded_topics(bag)
    config = given['config'] or suitable_preset(available, topic)
    settings = with_recorded_topics(read_settings(config), available, topic)
    node = tracker(config, settings, '', True, rviz)

    play = ['ros2', 'bag', 'play', str(bag), '--rate', given['rate'], '--clock', CLOCK_RATE]
    play += ['--delay', '1', *(['--loop'] if is_true(given['loop']) else [])]
    players = [ExecuteProcess(cmd=play, output='screen')]

    def play_when_ready(event: Any) -> object:
        return players.pop() if players and b'Ready; listening' in event.text else None

    ready = OnProcessIO(target_action=node, on_stdout=play_when_ready, on_stderr=play_when_ready)
    profile = [SetEnvironmentVariable(*item) for item in large_cloud_profile().items()]
    actions = [*profile, RegisterEventHandler(ready), node]
    return [*actions, viewer(settings, '', True)] if rviz else actions


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument('bag', None, "The bag's folder or file."),
            argument('topic', '', "The sensor's topic; empty finds it if only one fits."),
            argument(
                'config', '', "A preset's name, or a parameter file; empty picks lidar or laser."
            ),
            argument('rate', '1.0', 'The speed of the replay.'),
            argument('loop', 'false', 'Start again at the end.'),
            argument('rviz', 'true', 'Show the result in RViz.'),
            OpaqueFunction(function=start),
        ]
    )
