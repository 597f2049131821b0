"""The tracker on a bag, which starts to play once the tracker is ready."""

from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import ExecuteProcess, RegisterEventHandler
from launch.event_handlers import OnProcessIO

from soekf_tracker.inputs.setup.topics import suitable_preset, with_recorded_topics
from soekf_tracker.ros.launching import Description, Launch, argument, large_cloud_profile
from soekf_tracker.ros.recordings import recorded_topics

CLOCK_RATE = '20'  # Hz; each tick wakes the node, which takes its time from the stamps anyway


def start(launch: Launch) -> list[object]:
    given, launch.use_sim_time = launch.given, True
    bag, topic = Path(given['bag']).expanduser().absolute(), given['topic']
    available = recorded_topics(bag)
    config = given['config'] or suitable_preset(available, topic)
    settings = with_recorded_topics(launch.settings(config), available, topic)

    play = ['ros2', 'bag', 'play', str(bag), '--rate', given['rate'], '--delay', '1']
    play += [] if '/clock' in available else ['--clock', CLOCK_RATE]
    play += ['--loop'] if launch.flag('loop') else []
    profile = large_cloud_profile()
    players = [ExecuteProcess(cmd=play, output='screen', additional_env=profile)]
    viewer = launch.viewer(settings, available, additional_env=profile)
    node = launch.tracker(config, settings, [*players, *viewer], additional_env=profile)

    def play_when_ready(event: Any) -> object:
        return players.pop() if players and b'Ready; listening' in event.text else None

    ready = OnProcessIO(target_action=node, on_stdout=play_when_ready, on_stderr=play_when_ready)
    return [RegisterEventHandler(ready), node, *viewer]


def generate_launch_description() -> LaunchDescription:
    return Description(
        start,
        argument('bag', None, "The bag's folder, or a .mcap or .db3 file."),
        argument('topic', '', "The sensor's topic, or several with commas; empty finds it."),
        argument('config', '', 'Presets with commas, or a parameter file; empty suits the bag.'),
        argument('rate', '1.0', 'The speed of the replay.'),
        argument('loop', 'false', 'Start again at the end.'),
        argument('rviz', 'true', 'Show the result in RViz.'),
    )
