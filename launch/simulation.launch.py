"""The tracker on a simulated scene."""

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from soekf_tracker.inputs.topics import with_topic
from soekf_tracker.ros.launching import PACKAGE, argument, is_true, read_settings, tracker, viewer
from soekf_tracker.simulation.scenes import SCENES


def start(context: LaunchContext) -> list[object]:
    given = context.launch_configurations
    name, rviz = given['scene'], is_true(given['rviz'])
    if name not in SCENES:
        raise ValueError(f"there is no scene '{name}'; choose from {', '.join(SCENES)}")
    config = given['config'] or SCENES[name].preset
    settings = with_topic(read_settings(config), 'scan' if SCENES[name].is_scan else 'points')
    nodes = [
        Node(
            package=PACKAGE, executable='simulator', parameters=[{'scene': name}], output='screen'
        ),
        tracker(config, settings, '', False, rviz),
    ]
    return [*nodes, viewer(settings, '', False)] if rviz else nodes


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument('scene', 'street', f'One of {", ".join(SCENES)}.'),
            argument('config', '', "A preset's name, or a parameter file; empty suits the scene."),
            argument('rviz', 'true', 'Show the result in RViz.'),
            OpaqueFunction(function=start),
        ]
    )
