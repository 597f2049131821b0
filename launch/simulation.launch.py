"""The tracker on a simulated scene."""

from launch import LaunchDescription
from launch_ros.actions import Node

from soekf_tracker.inputs.setup.topics import CLOUD, SCAN, with_topic
from soekf_tracker.ros.launching import PACKAGE, Description, Launch, argument
from soekf_tracker.simulation.scenes import SCENES


def start(launch: Launch) -> list[object]:
    name = launch.given['scene']
    if name not in SCENES:
        raise ValueError(f"there is no scene '{name}'; choose from {', '.join(SCENES)}")
    config = launch.given['config'] or SCENES[name].preset
    settings = with_topic(launch.settings(config), 'scan' if SCENES[name].is_scan else 'points')
    helpers = [
        Node(
            package=PACKAGE, executable='simulator', parameters=[{'scene': name}], output='screen'
        ),
        *launch.viewer(settings, {'/points': CLOUD, '/scan': SCAN}),
    ]
    return [launch.tracker(config, settings, helpers), *helpers]


def generate_launch_description() -> LaunchDescription:
    return Description(
        start,
        argument('scene', 'street', f'One of {", ".join(SCENES)}.'),
        argument('config', '', "A preset's name, or a parameter file; empty suits the scene."),
        argument('rviz', 'true', 'Show the result in RViz.'),
    )
