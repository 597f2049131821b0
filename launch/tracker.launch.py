"""The tracker on a vehicle."""

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction

from soekf_tracker.inputs.topics import with_topic
from soekf_tracker.ros.launching import argument, is_true, read_settings, tracker, viewer


def start(context: LaunchContext) -> list[object]:
    given = context.launch_configurations
    config, namespace = given['config'], given['namespace']
    use_sim_time, rviz = is_true(given['use_sim_time']), is_true(given['rviz'])
    settings = read_settings(config, namespace)
    if given['topic']:
        settings = with_topic(settings, given['topic'])
    node = tracker(config, settings, namespace, use_sim_time, rviz)
    return [node, viewer(settings, namespace, use_sim_time)] if rviz else [node]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument('topic', '', "The sensor's topic; empty keeps the config's."),
            argument('config', 'lidar', "A preset's name, or a parameter file."),
            argument('namespace', '', "The nodes' namespace."),
            argument('use_sim_time', 'false', 'Follow /clock.'),
            argument('rviz', 'false', 'Show the result in RViz.'),
            OpaqueFunction(function=start),
        ]
    )
