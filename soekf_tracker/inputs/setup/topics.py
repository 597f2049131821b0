"""Match the sources in the settings with the topics that exist, given as {topic: type}."""

import re
import shlex
from collections.abc import Collection, Mapping
from dataclasses import replace

from soekf_tracker.inputs.packed import BOX_LISTS, POINT_LISTS, POSE_ARRAY, RADAR_SCAN
from soekf_tracker.settings.rules import SettingsError
from soekf_tracker.settings.schema import Settings, Source

CLOUD, SCAN = 'sensor_msgs/msg/PointCloud2', 'sensor_msgs/msg/LaserScan'
MULTI_ECHO = 'sensor_msgs/msg/MultiEchoLaserScan'
TRANSFORMS, OLD_TRANSFORMS = 'tf2_msgs/msg/TFMessage', 'tf/msg/tfMessage'
ODOMETRY = 'nav_msgs/msg/Odometry'
# What each type of source reads, the usual message first.
ACCEPTED = {
    'cloud': (CLOUD, *POINT_LISTS),
    'clusters': (CLOUD, *POINT_LISTS),
    'scan': (SCAN, MULTI_ECHO),
    'detections': (*BOX_LISTS, POSE_ARRAY),
}
READABLE = {kind for kinds in ACCEPTED.values() for kind in kinds}
OTHER_POSES = re.compile(r'particle|waypoint|path|plan|traj|goal|grasp')  # PoseArray's other uses

ESTIMATES = 'soekf_tracker/msg/EllipseEstimateArray'
# What Nav2, the mapping packages and this tracker publish has the type of a sensor's data.
NO_SENSORS = re.compile(
    r'costmap|clearing_endpoints|cost_cloud|voxel_(marked|unknown)_cloud|collision_points'
    r'|scan_matched_points|octomap|cloud_map|map_cloud|(^|/)soekf_tracker/'
)

# Words by which a radar's driver tells apart its topics of one sensor.
DETECTION_WORDS = {'detection', 'detections', 'target', 'targets'}
OBJECT_WORDS = {'object', 'objects', 'track', 'tracks'}
FORM_WORDS = {'point', 'points', 'pointcloud', 'cloud', 'pcl', 'scan', 'raw', 'list', 'filtered'}

STANDARD = re.compile(r'(std|sensor|geometry|nav|diagnostic|visualization|vision|rcl|dynamic)_')
TO_BOXES = 'convert it to a vision_msgs/Detection3DArray'
# What to do about a sensor that cannot be read, by words in its type's name, and in its topic's
# if the type is not one of ROS's own. The first fit counts.
REMEDIES: dict[tuple[str, ...], str] = {
    ('compressedpointcloud',): (
        'decompress it with `ros2 run point_cloud_transport republish --ros-args -p '
        'in_transport:={last} -p out_transport:=raw -r in/{last}:={topic} -r out:=/points`'
    ),
    ('velodynescan',): "velodyne_pointcloud's velodyne_transform_node makes clouds of its packets",
    ('ouster', 'packet'): "ouster_ros's os_cloud node makes clouds of its packets and metadata",
    ('pandarscan',): 'the Nebula driver makes clouds of its packets',
    ('nebulapackets',): 'the Nebula driver makes clouds of its packets',
    ('udpframe',): "Hesai's driver makes clouds of its packets, with source_type 3",
    ('rslidar',): "rslidar_sdk's node makes clouds of its packets, with msg_source 2",
    ('packet',): "the sensor's driver makes clouds of its packets",
    ('radartracks',): (
        "it lists the radar's own tracks; convert it to a PointCloud2 with x, y, vx and vy, or to "
        'a vision_msgs/Detection3DArray'
    ),
    ('yolo', 'detection'): f'{TO_BOXES}, from the bbox3d that it has with use_3d',
    ('zed_', 'objectsstamped'): TO_BOXES,
    ('depthai', 'spatialdetection'): f'{TO_BOXES}, as depthai_ros_driver publishes',
    ('depthai', 'trackdetection'): f"{TO_BOXES}, with each result's position in metres",
    ('detection2d',): 'its boxes are in pixels; publish a vision_msgs/Detection3DArray in metres',
    **dict.fromkeys([('detectedobject',), ('boundingbox',)], TO_BOXES),
    ('radar',): "have the radar's driver publish a PointCloud2 or a radar_msgs/RadarScan",
    ('lidar',): "have the lidar's driver publish a PointCloud2",
    **dict.fromkeys([('cloud',), ('points',)], 'convert it to a PointCloud2'),
    **dict.fromkeys([('scan',), ('laser',)], 'convert it to a LaserScan or a PointCloud2'),
    **dict.fromkeys([('detection',), ('object',), ('obstacle',)], f'if it has boxes, {TO_BOXES}'),
    ('depth', 'image'): "depth_image_proc's point_cloud_xyz_node makes clouds of depth images",
}


def suitable_preset(
    available: Mapping[str, str], topic: str | None, radars: Collection[str] | None = None
) -> str:
    """Return the preset for these topics, or else for the best kind of sensor there is.

    `radars` are the topics whose messages are a radar's; without it, names and types tell.
    """
    radars = named_radars(available) if radars is None else radars
    if topic:
        available = {name: available.get(name, '') for name in map(absolute, split(topic))}
    asked = available if topic else ()
    if clouds := set(fitting('cloud', available, asked)) - set(radars):
        return 'lidar_people' if all('/depth' in cloud for cloud in clouds) else 'lidar'
    if fitting('scan', available, asked):
        return 'laser'
    if fitting('cloud', available, asked):
        return 'radar'
    return 'detections' if fitting('detections', available, asked) else 'lidar'


def named_radars(available: Mapping[str, str], known: Collection[str] = ()) -> list[str]:
    """Return the `known` radar topics, and others by their type, name or namespace."""
    clouds = fitting('cloud', available)
    radars = {t for t in clouds if t in known or available[t] == RADAR_SCAN or 'radar' in t.lower()}
    beside = (topic for topic in clouds if namespace(topic) in map(namespace, radars))
    return sorted(radars | {t for t in beside if _words(t) & (DETECTION_WORDS | OBJECT_WORDS)})


def one_topic_a_radar(radars: Collection[str], available: Mapping[str, str]) -> list[str]:
    """Leave out the topics that repeat a radar's detections, or list its own tracks of them."""

    def rank(topic: str) -> tuple[bool, bool, bool, str]:
        words = _words(topic)
        return bool(words & OBJECT_WORDS), 'filtered' in words, available[topic] != CLOUD, topic

    def repeats(topic: str, kept: str) -> bool:
        own, other = (
            _words(t) - DETECTION_WORDS - OBJECT_WORDS - FORM_WORDS for t in (topic, kept)
        )
        # One object list may cover several scans, such as a near and a far one.
        covers = bool(_words(topic) & OBJECT_WORDS) and own <= other
        return namespace(topic) == namespace(kept) and (own == other or covers)

    chosen: list[str] = []
    for topic in sorted(radars, key=rank):
        if not any(repeats(topic, kept) for kept in chosen):
            chosen.append(topic)
    return sorted(chosen)


def _words(topic: str) -> set[str]:
    name = re.sub(r'(?<=[a-z])(?=[A-Z])', '_', topic.rpartition('/')[2])
    return set(re.findall(r'[a-z]+|\d+', name.lower()))


def fitting(
    source_type: str, available: Mapping[str, str], asked: Collection[str] = ()
) -> list[str]:
    """Return the topics that a source can read, and that are a sensor's or were `asked` for."""
    trackers = {namespace(topic) for topic, kind in available.items() if kind == ESTIMATES} - {'/'}

    def is_sensor(topic: str) -> bool:
        has_other_poses = available[topic] == POSE_ARRAY and OTHER_POSES.search(topic)
        return not (has_other_poses or NO_SENSORS.search(topic) or namespace(topic) in trackers)

    readable = (topic for topic, kind in available.items() if kind in ACCEPTED[source_type])
    return sorted(topic for topic in readable if topic in asked or is_sensor(topic))


def with_topic(settings: Settings, topic: str) -> Settings:
    """Return the settings on this topic, or on several with commas, each maybe as SOURCE=TOPIC."""
    names, chosen = list(settings.sources), dict[str, list[str]]()
    for each in split(topic):
        name, _, own = each.rpartition('=')
        if name not in names and (name or len(names) > 1):
            raise SettingsError(
                f"one topic cannot serve the sources {', '.join(names)}; say which reads '{own}', "
                f'as in {names[0]}={own}, or set sources.NAME.topic for each'
            )
        chosen.setdefault(name or names[0], []).append(own)
    return _with_topics(settings, {name: ','.join(topics) for name, topics in chosen.items()})


def _with_topics(settings: Settings, topics: Mapping[str, str]) -> Settings:
    sources = {name: replace(settings.sources[name], topic=own) for name, own in topics.items()}
    return replace(settings, sources={**settings.sources, **sources})


def with_recorded_topics(
    settings: Settings,
    available: Mapping[str, str],
    topic: str | None,
    radars: Collection[str] | None = None,
) -> Settings:
    """Put the sources on the topics asked for, on every radar, or on the only one that fits.

    Several sources keep their topics, unless they come from presets.
    """
    radars = named_radars(available) if radars is None else radars
    pairs = [each.rpartition('=') for each in split(topic or '')]
    settings = with_topic(settings, ','.join(name + sign + absolute(t) for name, sign, t in pairs))
    lone, asked = len(settings.sources) == 1, {name for name, _, _ in pairs}
    if not topic if lone else settings.preset:
        for name in sorted(settings.sources.keys() - asked):
            free = _free_topics(name, settings, available, radars)
            own_radars = [each for each in radars if each in free]
            if found := _recorded_topic(name, settings.sources[name], free, own_radars):
                settings = _with_topics(settings, {name: found})
    return settings if lone or topic else _without_absent_detectors(settings, available)


def _free_topics(
    name: str, settings: Settings, available: Mapping[str, str], radars: Collection[str]
) -> dict[str, str]:
    """Leave out the other sources' topics. A lidar and a radar also leave each other's clouds."""
    own, others = settings.sources[name], [s for key, s in settings.sources.items() if key != name]
    taken = {absolute(each) for other in others for each in split(other.topic)}
    if own.type == 'cloud' and any(other.type == 'cloud' for other in others):
        taken |= {each for each in available if (each in radars) == own.has_rays}
    return {each: kind for each, kind in available.items() if each not in taken}


def _recorded_topic(
    name: str, source: Source, available: Mapping[str, str], radars: Collection[str]
) -> str | None:
    if len(split(source.topic)) > 1:
        return None
    if 'radar' in name and source.topic in (Source.topic, f'{name}/{Source.topic}') and radars:
        return ','.join(one_topic_a_radar(radars, available))
    found = fitting(source.type, available, [absolute(source.topic)])
    if absolute(source.topic) not in set(found) - set(radars) and source.model == 'outline':
        found = [topic for topic in found if topic not in radars] or found
    if absolute(source.topic) not in found:
        found = [topic for topic in found if available[topic] != POSE_ARRAY] or found
    return found[0] if len(found) == 1 else None


def _without_absent_detectors(settings: Settings, available: Mapping[str, str]) -> Settings:
    """Leave out the detectors that were not recorded, unless an unused topic could be theirs."""
    topics = {name: {*map(absolute, split(s.topic))} for name, s in settings.sources.items()}
    recorded = set(fitting('detections', available))
    if not recorded or recorded.difference(*topics.values()):
        return settings
    sources = {
        name: source
        for name, source in settings.sources.items()
        if source.type != 'detections' or topics[name] & available.keys()
    }
    return replace(settings, sources=sources)


def one_topic_each(settings: Settings) -> Settings:
    """Copy each source that has several topics, as 'NAME on TOPIC'."""
    sources = {}
    for name, source in settings.sources.items():
        topics = split(source.topic) or [source.topic]
        for topic in topics:
            sources[f'{name} on {topic}' if len(topics) > 1 else name] = replace(
                source, topic=topic
            )
    return replace(settings, sources=sources)


def pose_topics(available: Mapping[str, str], sensors: Collection[str], chosen: str) -> list[str]:
    """Return the tf and odometry topics that may place these sensors, and are no other robot's.

    `chosen` is the setting pose_topic. `Feed` sorts out which of them wins.
    """
    tf = [
        topic
        for topic, kind in available.items()
        if kind in (TRANSFORMS, OLD_TRANSFORMS) and topic.endswith(('/tf', '/tf_static'))
    ]
    above = [t for t in tf if any(sensor.startswith(namespace(t)) for sensor in sensors)]
    if chosen:
        chosen = absolute(chosen)
        beside = [topic for topic in tf if topic == f'{chosen}_static']
        static = beside or [topic for topic in above if topic.endswith('_static')]
        return sorted({chosen, *static} & set(available))
    # A namespace that has a sensor topic with the same name as ours belongs to another robot.
    other_robots = {
        topic.removesuffix(tail) + '/'
        for sensor in sensors
        for topic in set(available) - set(sensors)
        for tail in (sensor[k:] for k, letter in enumerate(sensor) if letter == '/')
        if topic.endswith(tail) and not sensor.startswith(topic.removesuffix(tail) + '/')
    }
    ours = [topic for topic in tf if not topic.startswith(tuple(other_robots))]
    if not any(topic.endswith('/tf') for topic in above):
        unrelated = set(ours) - set(above)
        above += unrelated if len({namespace(topic) for topic in unrelated}) == 1 else []
    odometry = [t for t, kind in available.items() if kind == ODOMETRY]
    return sorted(above) + sorted(t for t in odometry if not t.startswith(tuple(other_robots)))


def topics_that_fit(
    option: str, source_type: str, available: Mapping[str, str], taken: Collection[str] = ()
) -> str:
    """Say what a source that gets nothing could read instead, and the option that sets it.

    `taken` are the topics of the other sources.
    """
    if found := fitting(source_type, available):
        if free := [topic for topic in found if topic not in taken]:
            return f'set the topic ({option}) to one that fits: {", ".join(free)}'
        return 'check its driver, or take that source out of the config'
    available = {topic: kind for topic, kind in available.items() if topic not in taken}
    remedies = [
        f'{topic} is a {available[topic]}: {remedy}'
        for topic, remedy in unreadable_sensors(available).items()
    ]
    for other in 'detections', 'scan', 'cloud':
        if topics := ', '.join(fitting(other, available)):
            preset = suitable_preset(available, topics)
            remedies.insert(0, f'for {topics} use a config such as {preset}')
    return '; '.join(
        [f'no topic has the type {ACCEPTED[source_type][0]}', *(remedies or ['check the driver'])]
    )


def unreadable_sensors(available: Mapping[str, str]) -> dict[str, str]:
    """Return the remedy for each topic that looks like a sensor, but cannot be read."""
    found = {}
    for topic, kind in sorted(available.items()):
        words = (kind if STANDARD.match(kind) else kind + topic).lower()
        words += 'depth' * ('depth' in topic)
        remedies = [text for key, text in REMEDIES.items() if all(word in words for word in key)]
        if remedies and kind not in READABLE and 'imu' not in topic:
            last = topic.rpartition('/')[2]
            found[topic] = remedies[0].format(topic=shlex.quote(topic), last=shlex.quote(last))
    return found


def split(topics: str) -> list[str]:
    return list(dict.fromkeys(topics.replace(',', ' ').split()))


def namespace(topic: str) -> str:
    return topic[: topic.rfind('/') + 1]


def absolute(topic: str) -> str:
    return '/' + topic.lstrip('/')
