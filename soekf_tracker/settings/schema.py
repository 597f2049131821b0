"""Every setting once, with its type, unit, range and meaning.

The node's parameters, the validation and docs/settings.md all come from here.
"""

import difflib
import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from soekf_tracker.settings.polygons import check_polygon
from soekf_tracker.settings.rules import Rule, SettingsError, setting


@dataclass(frozen=True)
class Source:
    """One sensor, under `sources.NAME`."""

    type: str = setting(
        'cloud',
        'What arrives: a raw cloud of a lidar, depth camera or radar, a 2D scan, a cloud with a '
        "label for each object, or a detector's boxes or positions. Every source must give it.",
        choices=('cloud', 'scan', 'clusters', 'detections'),
        live=False,
    )
    topic: str = setting(
        'points',
        'The topic to read. For several sensors with the same settings, separate topics by commas.',
        live=False,
    )
    scale: float = setting(
        1.0, 'The unit of the coordinates; 0.001 for millimetres.', 'm', (1e-6, 1000)
    )
    frame: str = setting(
        '',
        "The sensor's own frame. It is the rays' origin for a cloud in a world or vehicle frame, "
        'and stands in for an empty frame_id. If empty, it is found in tf.',
    )
    label_field: str = setting(
        'cluster', 'For clusters: the field with the cluster number. Negative means noise.'
    )
    class_names: str = setting(
        '',
        'For detections: names for the class ids, as in `1=car, 2=pedestrian`. An id without a '
        'name is used as the kind.',
    )
    min_score: float = setting(
        0.0,
        'For detections: the lowest score with which a box starts a track. Weaker boxes only '
        'continue existing tracks. It is seldom needed, since the worth of a score is learned.',
        '',
        (0, 1),
    )
    model: str = setting(
        'outline',
        'The measurement model. With outline, points lie on the sides that face the sensor (lidar, '
        'laser). With surface, they lie all over the object (radar, groups).',
        choices=('outline', 'surface'),
        live=False,
    )
    noise: float = setting(
        0.1, "Standard deviation of a point; for outline, of a side's position.", 'm', (0, 1000)
    )
    bearing_noise: float = setting(
        0.0,
        'For surface and boxes: standard deviation of the bearing, on top of noise.',
        'deg',
        (0, 30),
    )
    spread: tuple[float, float] = setting(
        (0.0005, 0.0005),
        'Variance of the points along each axis, in semi-axes squared. For surface, use 0.25 '
        'for points that fill an ellipse and 0.33 for a rectangle. For outline, it is the scatter '
        'about a side.',
        '',
        (1e-6, 4),
    )
    detection_probability: float = setting(
        0.8,
        'The probability that a visible object gives points. Raise it to end lost tracks sooner.',
        '',
        (0.01, 0.9999),
    )
    min_range: float = setting(0.0, 'Nearer points are dropped.', 'm', (0, 1e4))
    max_range: float = setting(60.0, 'Farther points are dropped.', 'm', (0.01, 1e8))
    field_of_view: float = setting(
        360.0,
        'The sector that the sensor covers, about its x axis. An object outside it does not count '
        'as missed. For scans, and clouds that show the ground, it is also found from the data.',
        'deg',
        (1, 360),
    )
    remove_ground: bool = setting(True, 'Detect the ground and drop its points.')
    ground_slope: float = setting(
        0.1, "How steeply the ground may depart from the scene's overall tilt.", 'm/m', (0, 1)
    )
    min_height: float = setting(0.25, 'Points lower above the ground are dropped.', 'm', (0, 100))
    max_height: float = setting(2.6, 'Points higher above the ground are dropped.', 'm', (0, 1000))
    resolution: float = setting(
        0.2, 'Points are merged in grid cells of this size; 0 keeps all.', 'm', (0, 100)
    )
    gap: float = setting(0.45, 'Points this close join one cluster.', 'm', (0.001, 1e4))
    gap_growth: float = setting(0.015, 'How much gap grows with range.', 'm/m', (0, 0.5))
    min_points: int = setting(8, 'The fewest points that start a track.', '', (1, 100_000))
    skew: str = setting(
        'auto',
        "Whether a sweep with point times is still raw, or already corrected for the sensor's "
        'motion. auto detects it from the rings; ignore leaves the times unused.',
        choices=('auto', 'raw', 'corrected', 'ignore'),
    )
    beam_order: str = setting(
        'auto',
        'The order in which a scanner takes the beams of a scan: as listed, reversed (Slamtec), or '
        'reversed from the middle of the list (Ouster). auto detects it while the sensor turns.',
        choices=('auto', 'listed', 'reversed', 'reversed_from_middle'),
    )
    time_offset: float = setting(
        0.0,
        "Added to a frame's stamp to look up its pose; positive if the poses lag. At 0, "
        'a lag is learned from the scene.',
        's',
        (-1, 1),
    )
    doppler_field: str = setting(
        '',
        "The field with each point's radial speed, or the x of its velocity. If empty, it is found "
        'by name. none uses no speeds.',
    )
    doppler_sign: str = setting(
        'auto',
        'The direction of a positive Doppler speed. auto detects it from the data.',
        choices=('auto', 'away', 'toward'),
    )
    doppler_frame: str = setting(
        'auto',
        "What Doppler speeds are relative to: the sensor, or the ground if the vehicle's motion is "
        'already compensated. auto detects it from the still background.',
        choices=('auto', 'sensor', 'ground'),
    )
    range_noise: tuple[float, float] = setting(
        (0.0, 0.0),
        'For boxes: standard deviation of the range, on top of noise, as [a constant part, a part '
        'for each metre of range].',
        'm, m/m',
        (0, 1000),
    )
    range_scale: float = setting(
        1.0, "For boxes: the ratio of the detector's ranges to the true ones.", '', (0.5, 2)
    )
    even_score: float = setting(
        0.0,
        'For boxes: the score at which a box is as likely real as false. At 0, it is min_score, or '
        'else half of a good score.',
        '',
        (0, 1),
    )
    learn: bool = setting(
        True,
        'For boxes: learn the noises, detection_probability, range_scale and the worth of the '
        'scores, with the settings as the prior. If false, the settings are fixed.',
    )

    @property
    def has_rays(self) -> bool:
        """Tell whether it is a lidar, a laser or a depth camera, whose rays show free space."""
        lidar = self.model == 'outline' or self.type == 'scan' or self.remove_ground
        return lidar and self.type != 'detections'


# Defaults that follow from a source's type and model.
_SPARSE = {'remove_ground': False, 'resolution': 0.0}
_DETECTED = {**_SPARSE, 'model': 'surface', 'max_range': 1e8, 'gap_growth': 0.0, 'min_points': 1}
TYPE_DEFAULTS: dict[str, dict[str, Any]] = {
    'cloud': {},
    'scan': {**_SPARSE, 'topic': 'scan', 'gap': 0.35, 'min_points': 3},
    'clusters': {**_DETECTED, 'topic': 'clusters'},
    'detections': {**_DETECTED, 'topic': 'detections'},
}
SURFACE_DEFAULTS: dict[str, Any] = {**_SPARSE, 'spread': (0.25, 0.25)}


@dataclass(frozen=True)
class Motion:
    """How objects move, under `motion`."""

    model: str = setting(
        'constant_velocity',
        'The motion model. adaptive follows turns and braking, and is steadier in between.',
        choices=('adaptive', 'constant_velocity', 'static'),
        live=False,
    )
    acceleration_noise: float = setting(
        1.5, 'Standard deviation of the change in velocity over one second.', 'm/s', (0.001, 100)
    )
    turn_noise: float = setting(
        0.3, 'Standard deviation of the change in orientation over one second.', 'rad', (0, 10)
    )
    size_noise: float = setting(
        0.05, 'Standard deviation of the change in a semi-axis over one second.', 'm', (0, 100)
    )
    max_speed: float = setting(
        40.0, 'The highest speed at which a new object is picked up.', 'm/s', (0.01, 1000)
    )
    moving_speed: float = setting(0.5, 'Slower objects count as still.', 'm/s', (0, 100))


@dataclass(frozen=True)
class Tracks:
    """Birth and death, under `tracks`."""

    confirm_frames: int = setting(
        2, 'A track is published once it was seen in this many frames.', '', (1, 100)
    )
    max_coast: float = setting(1.5, 'A track ends after this long unseen.', 's', (0.01, 3600))
    max_length: float = setting(
        45.0,
        'Longer clusters are background. Among people, a machine may be twice as large.',
        'm',
        (0.01, 1e5),
    )
    max_width: float = setting(4.0, 'Wider clusters are background.', 'm', (0.01, 1e5))
    max_hidden: float = setting(
        5.0,
        'An object that comes back within this time of being last seen gets its old id. Setting '
        'max_coast alone sets this to the same.',
        's',
        (0.01, 3600),
    )

    @property
    def max_size(self) -> tuple[float, float]:
        return self.max_length, self.max_width


@dataclass(frozen=True)
class Occupancy:
    """The topic `~/occupancy`, under `occupancy`."""

    horizon: float = setting(1.5, "How far ahead the movers' places are marked.", 's', (0, 10))
    width: float = setting(
        20.0,
        "The side of the grid of 200 by 200 cells. Make it a quarter more than the costmap's.",
        'm',
        (1, 10_000),
    )
    clearance: float = setting(
        0.5,
        'What is left unmarked round body, or round base_frame if body is not set. It must reach '
        "past the robot's footprint.",
        'm',
        (0, 1000),
    )


@dataclass(frozen=True)
class Settings:
    """All settings, checked. `load_settings` makes them."""

    fixed_frame: str = setting(
        '',
        'The frame to track in. If empty, it is odom if tf connects the sensor to that, or else '
        "the root of the sensor's tf tree. Without tf it is the sensor's own frame, or a level one "
        'under it. Setting it turns off levelling and KISS-ICP.',
        live=False,
    )
    pose_topic: str = setting(
        '',
        'A tf or nav_msgs/Odometry topic to take poses from. If empty, tf is used, preferably '
        "from the sensor's namespace, and odometry if tf has no moving transform for the sensor.",
        live=False,
    )
    base_frame: str = setting('base_link', "The vehicle's frame, for body and mounts.", live=False)
    body: tuple[float, float, float, float] = setting(
        (0.0, 0.0, 0.0, 0.0),
        "The vehicle's own outline [x min, x max, y min, y max], whose points are dropped. It is "
        "in base_frame, or in the sensor's frame if tf does not connect the two.",
        'm',
        (-1000, 1000),
    )
    max_wait: float = setting(
        0.2,
        'How long a frame may wait for tf, for a slower sensor, or in the queue under overload.',
        's',
        (0, 60),
    )
    correct_poses: bool = setting(
        True,
        "Correct the sensor's motion where the scene shows that the poses are wrong. If false, "
        'errors are only reported, and only jumps of the fixed frame are followed.',
    )
    moving_only: bool = setting(False, 'Publish moving objects only.')
    publish_now: bool = setting(
        False, "Predict the node's estimates to the present time, and stamp them with it."
    )
    publish_rate: float = setting(
        0.0,
        'If above zero, the node publishes estimates at this rate, predicted to the present time, '
        'rather than once a frame.',
        'Hz',
        (0, 1000),
        live=False,
    )
    view_frame: str = setting(
        '',
        'If set, the node publishes a frame of this name on /tf_static, equal to the fixed frame. '
        'The launch files use it so that RViz needs no set-up.',
        live=False,
    )
    motion: Motion = Motion()
    tracks: Tracks = Tracks()
    sources: Mapping[str, Source] = field(default_factory=dict)
    sizes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    mounts: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    preset: str = setting(
        '',
        'The preset that these settings start from, or several with commas. A source with a new '
        "name starts from the preset's source of the same type and model, and takes its place.",
        live=False,
    )
    occupancy: Occupancy = Occupancy()
    zones: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    zone_frame: str = setting(
        '', 'The frame that the zones are given in, such as map. If empty, it is the fixed frame.'
    )


def _rules(group: type, prefix: str = '') -> dict[str, Rule]:
    return {prefix + f.name: f.metadata['rule'] for f in fields(group) if f.metadata}


RULES = {
    **_rules(Settings),
    **_rules(Source, 'sources.NAME.'),
    **_rules(Motion, 'motion.'),
    **_rules(Tracks, 'tracks.'),
    **_rules(Occupancy, 'occupancy.'),
    'zones.NAME': Rule(
        (),
        'A polygon in which nothing is tracked, as [x1, y1, x2, y2, x3, y3, ...] in zone_frame.',
        'm',
        (-1e8, 1e8),
    ),
    'sizes.NAME': Rule(
        (1.0, 1.0, 1.0),
        'For outline: the usual [length, width, height] of a kind of object. The kind that fits '
        'best supplies the hidden extent.',
        'm',
        (0.01, 1000),
    ),
    'mounts.NAME': Rule(
        (0.0,) * 6,
        'Where the frame NAME sits in base_frame, [x, y, z, roll, pitch, yaw], if tf does not '
        'give it.',
        'm or rad',
        (-1000, 1000),
        live=False,
    ),
}
TOP_KEYS = {key.split('.')[0] for key in RULES}
NAMED = re.compile(r'(?:sources|sizes|mounts|zones)\.([^.]+)')


def rule_for(key: str) -> Rule:
    """Return the rule of a dotted key, or raise an error that names the nearest right key."""
    named = NAMED.match(key)
    general = key[: named.start(1)] + 'NAME' + key[named.end(1) :] if named else key
    if general in RULES:
        return RULES[general]
    parts = key.split('.')
    if tails := [t for k in range(1, len(parts)) if (t := '.'.join(parts[k:])) in RULES]:
        raise SettingsError(f'there is no setting {key}; the nearest is {tails[0]}, indented less')
    unknown_group = parts[0] not in TOP_KEYS
    name = parts[1] if len(parts) > 2 or unknown_group and len(parts) > 1 else 'NAME'

    def likeness(known: str) -> float:
        pairs = (key, known), (parts[-1], known.rpartition('.')[2])
        return sum(difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs)

    nearest = max((known.replace('NAME', name) for known in RULES), key=likeness)
    raise SettingsError(f'there is no setting {key}; the nearest is {nearest}')


def build_settings(values: Mapping[str, Any]) -> Settings:
    """Check values given by dotted key, and fill in the defaults."""
    checked = {key: rule_for(key).check(key, value) for key, value in values.items()}

    def under(prefix: str) -> dict[str, Any]:
        return {k.removeprefix(prefix): v for k, v in checked.items() if k.startswith(prefix)}

    names = sorted({key.split('.')[0] for key in under('sources.')})
    typed = [name for name in names if f'sources.{name}.type' in checked]
    if typed != names or not names:
        name = next((name for name in names if name not in typed), 'NAME')
        others = f', or use a source that has one: {", ".join(typed)}' if typed else ''
        raise SettingsError(
            f'sources.{name}.type is missing; give cloud, scan, clusters or detections{others}'
        )
    settings = Settings(
        **{key: value for key, value in checked.items() if '.' not in key},
        motion=Motion(**under('motion.')),
        tracks=Tracks(**under('tracks.')),
        sources={name: _build_source(name, under(f'sources.{name}.')) for name in names},
        sizes=dict(sorted(under('sizes.').items())),
        mounts=under('mounts.'),
        occupancy=Occupancy(**under('occupancy.')),
        zones=under('zones.'),
    )
    for name, numbers in settings.zones.items():
        check_polygon(f'zones.{name}', numbers)
    if settings.body[0] > settings.body[1] or settings.body[2] > settings.body[3]:
        raise SettingsError(
            f'body is {list(settings.body)}, but takes [x min, x max, y min, y max]'
        )
    return settings


def _build_source(name: str, given: dict[str, Any]) -> Source:
    defaults = TYPE_DEFAULTS[given['type']]
    if given.get('model', defaults.get('model')) == 'surface':
        defaults = {**defaults, **SURFACE_DEFAULTS}
    source = Source(**{**defaults, **given})
    for low, high in (('min_range', 'max_range'), ('min_height', 'max_height')):
        if getattr(source, low) >= getattr(source, high):
            raise SettingsError(
                f'sources.{name}.{low} is {getattr(source, low):g} m, but must be less than '
                f'{high}, {getattr(source, high):g} m'
            )
    if 0 < source.resolution < 0.001:
        raise SettingsError(f'sources.{name}.resolution must be 0, or at least 0.001 m')
    try:
        names_by_id(source.class_names)
    except ValueError:
        raise SettingsError(
            f'sources.{name}.class_names is {source.class_names!r}, but takes pairs such as '
            "'1=car, 2=pedestrian'"
        ) from None
    return source


@functools.lru_cache
def names_by_id(class_names: str) -> Mapping[str, str]:
    pairs = (pair.split('=') for pair in class_names.split(',') if pair.strip())
    return {class_id.strip(): name.strip() for class_id, name in pairs}


def flattened(settings: Settings) -> Iterator[tuple[str, Any]]:
    """Yield every setting's dotted key and value."""
    groups: dict[str, Any] = {'': settings}
    groups |= {f'{name}.': getattr(settings, name) for name in ('motion', 'tracks', 'occupancy')}
    groups |= {f'sources.{name}.': source for name, source in settings.sources.items()}
    for prefix, group in groups.items():
        yield from ((prefix + key, getattr(group, key)) for key in _rules(type(group)))
    for group in ('sizes', 'mounts', 'zones'):
        yield from ((f'{group}.{name}', value) for name, value in getattr(settings, group).items())
