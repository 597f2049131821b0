"""The tracker on a vehicle. It is made to be included."""

from launch import LaunchDescription

from soekf_tracker.inputs.setup.topics import with_topic
from soekf_tracker.ros.launching import Description, Launch, argument


def start(launch: Launch) -> list[object]:
    config, topic = launch.given['config'], launch.given['topic']
    settings = launch.settings(config)
    if topic:
        settings = with_topic(settings, topic)
    viewer = launch.viewer(settings, types={})  # They are not known before the drivers run.
    return [launch.tracker(config, settings, viewer), *viewer]


def generate_launch_description() -> LaunchDescription:
    return Description(
        start,
        argument('topic', '', 'Topics with commas, each maybe as SOURCE=TOPIC; empty keeps all.'),
        argument('config', 'lidar', 'Presets with commas, or a parameter file.'),
        argument('namespace', '', "The nodes' namespace."),
        argument('tf_in_namespace', 'false', 'Remap /tf and /tf_static into the namespace.'),
        argument('use_sim_time', 'false', 'Follow /clock.'),
        argument('managed', 'false', 'Start the lifecycle node, for a manager to bring up.'),
        argument('respawn', 'false', 'Start the tracker again if it exits.'),
        argument('log_level', 'info', 'One of debug, info, warn, error and fatal.'),
        argument('rviz', 'false', 'Show the result in RViz.'),
    )
