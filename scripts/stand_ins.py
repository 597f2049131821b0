"""stand_ins.py FOLDER PACKAGE...: write message packages that ROS's wheels lack.

Each has only the messages used here. Equal fields give them the real packages' type hashes.
"""

import runpy
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HEADER = 'std_msgs/Header header'
RETURN = 'range', 'azimuth', 'elevation', 'doppler_velocity', 'amplitude'
PUBLISHED = runpy.run_path(ROOT / 'soekf_tracker/outputs/definitions.py')
PACKAGES = {
    'tf2_msgs': {'TFMessage': ['geometry_msgs/TransformStamped[] transforms']},
    'vision_msgs': PUBLISHED['VISION_MSGS'],
    'autoware_perception_msgs': {
        **PUBLISHED['AUTOWARE_MSGS'],
        'DetectedObjects': [HEADER, 'DetectedObject[] objects'],
        'DetectedObject': [
            *('float32 existence_probability', 'ObjectClassification[] classification'),
            *('DetectedObjectKinematics kinematics', 'Shape shape'),
        ],
        'DetectedObjectKinematics': [
            'geometry_msgs/PoseWithCovariance pose_with_covariance',
            *('bool has_position_covariance', 'uint8 orientation_availability'),
            'geometry_msgs/TwistWithCovariance twist_with_covariance',
            *('bool has_twist', 'bool has_twist_covariance'),
        ],
    },
    'radar_msgs': {
        'RadarScan': [HEADER, 'RadarReturn[] returns'],
        'RadarReturn': [f'float32 {name}' for name in RETURN],
    },
    'bond': {
        'Status': [HEADER, 'string id', 'string instance_id', 'bool active']
        + ['float32 heartbeat_timeout', 'float32 heartbeat_period']
    },
}
CMAKE = """\
cmake_minimum_required(VERSION 3.12)
project({name})
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(unique_identifier_msgs REQUIRED)
rosidl_generate_interfaces({name} {files}
  DEPENDENCIES geometry_msgs std_msgs unique_identifier_msgs)
ament_package()
"""
MANIFEST = """\
<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>A stand-in for tests and the demo.</description>
  <maintainer email="maintainers@soekf-tracker.invalid">soekf_tracker maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""


def write(folder: Path, name: str) -> None:
    files = {f'msg/{kind}.msg': '\n'.join([*lines, '']) for kind, lines in PACKAGES[name].items()}
    files['CMakeLists.txt'] = CMAKE.format(name=name, files=' '.join(files))
    files['package.xml'] = MANIFEST.format(name=name)
    (folder / 'msg').mkdir(parents=True, exist_ok=True)
    for file, text in files.items():
        if not (folder / file).is_file() or (folder / file).read_text() != text:  # or it rebuilds
            (folder / file).write_text(text)


if __name__ == '__main__':
    for package in sys.argv[2:]:
        write(Path(sys.argv[1], package), package)
