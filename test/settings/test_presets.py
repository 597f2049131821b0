"""Presets that combine, and configs that start from them."""

import itertools
from dataclasses import replace

import pytest

from soekf_tracker import load_settings
from soekf_tracker.inputs.detectors import DETECTIONS
from soekf_tracker.inputs.setup.topics import CLOUD, with_recorded_topics, with_topic
from soekf_tracker.settings.files import preset_names


@pytest.fixture
def own(tmp_path):
    def load(*lines):
        path = tmp_path / 'own.yaml'
        path.write_text('/**:\n  ros__parameters:\n' + ''.join(f'    {x}\n' for x in lines))
        return load_settings(path)

    return load


def topics(settings):
    return {name: source.topic for name, source in settings.sources.items()}


@pytest.mark.parametrize(
    ('sharper', 'other'), [('lidar', 'detections'), ('laser', 'radar'), ('detections', 'radar')]
)
def test_the_sharper_sensor_gives_the_shared_settings_in_either_order(sharper, other):
    first, second = load_settings(sharper), load_settings(other)
    for config in (f'{sharper},{other}', f'{other}, {sharper}'):
        both = load_settings(config)
        assert both == replace(first, sources={**first.sources, **second.sources}, preset=config)


def test_any_two_presets_keep_all_their_sources_on_topics_of_their_own():
    counts = {name: len(load_settings(name).sources) for name in preset_names()}
    for pair in itertools.combinations(counts, 2):
        found = set(topics(load_settings(','.join(pair))).values())
        assert len(found) == sum(map(counts.get, pair)), pair


@pytest.mark.parametrize('name', preset_names())
def test_a_config_that_only_names_a_preset_is_that_preset(own, name):
    assert own(f'preset: {name}') == replace(load_settings(name), preset=name)


def test_a_source_with_a_new_name_takes_the_place_of_the_presets(own):
    laser = load_settings('laser')
    settings = own(
        'preset: laser',
        'sources.front: {type: scan, topic: a}',
        'sources.rear: {type: scan, topic: b, noise: 0.3}',
        'sources.camera: {type: detections}',
    )
    assert topics(settings) == {'camera': 'detections', 'front': 'a', 'rear': 'b'}
    assert settings.sources['front'] == replace(laser.sources['laser'], topic='a')
    assert settings.sources['rear'].noise == 0.3 and settings.motion == laser.motion


def test_the_presets_source_stays_if_it_is_named_or_of_another_model(own):
    named = own('preset: lidar', 'sources.lidar.topic: a', 'sources.rear: {type: cloud, topic: b}')
    radar = own('preset: lidar', 'sources.radar: {type: cloud, model: surface, topic: b}')
    assert topics(named) == {'lidar': 'a', 'rear': 'b'}
    assert topics(radar) == {'lidar': 'points', 'radar': 'b'}


def test_max_coast_alone_limits_an_ids_life(own):
    assert own('preset: radar').tracks.max_hidden == 5
    assert own('preset: radar', 'tracks.max_coast: 0.5').tracks.max_hidden == 0.5
    assert own('sources.a.type: scan', 'tracks.max_coast: 0.5').tracks.max_hidden == 0.5


@pytest.mark.parametrize('config', ['lidar,rader', 'lidar,mine.yaml'])
def test_a_wrong_name_is_told_the_right_ones(config):
    with pytest.raises(ValueError, match=r"no preset '.*'; choose from boats.*`preset: lidar"):
        load_settings(config)


def test_another_nodes_preset_is_left_to_it(own, caplog):
    assert topics(own('preset: high_accuracy', 'sources.a.type: scan')) == {'a': 'scan'}
    assert "no preset 'high_accuracy'" in caplog.text


def test_each_source_finds_its_topic_in_a_bag():
    available = dict.fromkeys(['/top/cloud', '/radar_a', '/radar_b'], CLOUD) | {'/box': DETECTIONS}
    settings = load_settings('lidar,radar,detections')
    found = {'lidar': '/top/cloud', 'radar': '/radar_a,/radar_b', 'detector': '/box'}
    assert topics(with_recorded_topics(settings, available, None)) == found
    chosen = with_recorded_topics(settings, available, 'radar=radar_b')
    assert topics(chosen) == found | {'radar': '/radar_b'}


def test_a_topic_must_name_its_source_if_there_are_several():
    settings = load_settings('lidar,detections')
    assert topics(with_topic(settings, 'lidar=a,lidar=b'))['lidar'] == 'a,b'
    for topic in 'a', 'laser=a':
        with pytest.raises(ValueError, match='as in detector=a'):
            with_topic(settings, topic)
