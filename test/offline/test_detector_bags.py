"""Bags of detections, through the command."""

import json
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from soekf_tracker import load_settings
from soekf_tracker.inputs.detectors import DETECTIONS
from soekf_tracker.inputs.packed import POSE_ARRAY
from soekf_tracker.inputs.setup.topics import CLOUD, suitable_preset
from soekf_tracker.offline.bags.writer import writing_bag
from soekf_tracker.offline.tables import read_table

from boxes import KINDS, detection, listed, passing_car
from messages import START, blob, cloud_fields, ns


def record(topics, instead=None):
    """Write a bag in which a car passes on each topic. `instead` replaces some frames."""
    with writing_bag(Path('bag'), 'test') as (bag, _):
        for step in range(40):
            time = START + step / 10
            for topic, kind in topics.items():
                data = cloud_fields(blob(5), time) if kind == CLOUD else passing_car(kind, step)
                bag.write(topic, kind, ns(time), (instead or {}).get(step, data))
    return 'bag'


def follows_the_car():
    table = read_table(Path('t.csv'))
    return set(table['id']) == {'1'} and table['vx'][-1] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize('kind', KINDS)
@pytest.mark.parametrize('flags', [[], ['--smooth']])
def test_a_bag_of_detections_needs_no_setting(soekf, kind, flags):
    extras = [f'--with={name}' for name in ('objects', 'points', 'still_points')]
    bag = record({'/boxes': kind, '/particlecloud': POSE_ARRAY})
    code, said = soekf(
        'track', bag, '--output=t.csv', '--output=out', '--plot=p.png', *extras, *flags
    )
    assert code == 0 and 'Using detections on /boxes' in said and 'warning' not in said
    assert follows_the_car() and Path('p.png').exists()
    with AnyReader([Path('out')]) as out:
        assert out.topics['/soekf_tracker/objects'].msgcount == 40
        assert out.topics['/soekf_tracker/points'].msgcount == 40


def test_beside_a_cloud_the_centres_stay_out_of_the_clouds_that_are_published(soekf):
    bag = record({'/detections': DETECTIONS, '/points': CLOUD})
    both = '--config=radar', '--param=sources.boxes.type=detections'
    soekf('track', bag, *both, '--output=out', '--with=points', '--with=still_points')
    with AnyReader([Path('out')]) as out:
        counts = [
            out.topics[f'/soekf_tracker/{n}'].msgcount
            for n in ('estimates', 'points', 'still_points')
        ]
    assert counts == [80, 40, 40]


def test_bad_frames_are_explained_once_and_the_track_goes_on(soekf):
    bad = {
        10: b'\0\1\0\0 junk',
        15: listed(DETECTIONS, [detection((320, 240, 0), (80, 120, 0))], START + 1.5),
        **{
            k: listed(DETECTIONS, [detection((10 + k / 5, 2, 1), yaw=None)], START + k / 10)
            for k in (20, 21)
        },
    }
    code, said = soekf('track', record({'/detections': DETECTIONS}, bad), '--output=t.csv')
    assert code == 0 and follows_the_car()
    assert 'damaged' in said and 'pixels' in said and said.count('unit quaternion') == 1


@pytest.mark.parametrize('topic', ['/radar/detections', '/lidar/detections'])
def test_boats_needs_only_one_of_its_sensors(soekf, topic):
    code, said = soekf('track', record({topic: POSE_ARRAY}), '--config=boats', '--output=t.csv')
    assert code == 0 and 'warning' not in said and set(read_table(Path('t.csv'))['id']) == {'1'}


def test_a_detector_on_another_topic_is_not_passed_over(soekf):
    bag = record({'/radar/detections': POSE_ARRAY, '/velodyne/found': POSE_ARRAY})
    assert (
        '(sources.lidar.topic) to one that fits: /velodyne/found\n'
        in soekf('track', bag, '--config=boats')[1]
    )


def test_detections_are_listed_where_no_sensor_can_be_used(soekf):
    bag = record({'/boxes': DETECTIONS})
    code, said = soekf('track', bag, '--config=lidar')
    assert code == 2 and 'for /boxes use a config such as detections' in said
    assert 'check the driver' not in said
    assert f'/boxes (used): {DETECTIONS}, 40 messages' in soekf('inspect', bag)[1]


def test_a_sensor_goes_before_detections_unless_they_are_asked_for():
    topics = {'/points': CLOUD, '/boxes': DETECTIONS}
    assert [suitable_preset(topics, topic) for topic in ('', 'boxes')] == ['lidar', 'detections']


def test_presets_combine_and_find_their_topics(soekf):
    bag = record({'/boxes': DETECTIONS, '/front/cloud': CLOUD})
    code, said = soekf('track', bag, '--config=radar,detections', '--output=t.csv')
    assert code == 0 and 'Using radar,detections on /boxes, /front/cloud' in said
    assert 'car' in read_table(Path('t.csv'))['kind']


def test_what_a_detector_has_shown_is_reported_and_written_down(soekf):
    random = np.random.default_rng(0)

    def noisy(step):
        places = random.normal([(10 + 8 * k, 2, 1) for k in range(5)], 0.3)
        return listed(DETECTIONS, list(map(detection, places)), START + step / 10)

    bag = record({'/boxes': DETECTIONS}, {step: noisy(step) for step in range(40)})
    _, said = soekf('track', bag, '--stats=stats.json')
    learned = json.loads(Path('stats.json').read_text())['learned']['detector']
    assert f'detector: its boxes show noise {learned["noise"]},' in said and learned['noise'] > 0.25
    assert soekf('inspect', bag, '--write-config=robot.yaml')[0] == 0
    source = load_settings('robot.yaml').sources['detector']
    assert (source.topic, source.noise) == ('/boxes', learned['noise'])
    assert list(source.range_noise) == learned['range_noise']
