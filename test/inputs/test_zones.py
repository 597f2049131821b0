"""Polygons in which nothing is tracked."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path

from soekf_tracker import Pipeline, SmoothingPipeline, load_settings
from soekf_tracker.inputs.zones import in_zones
from soekf_tracker.simulation.scenes import SCENES, person
from soekf_tracker.simulation.world import straight

from messages import blob
from scoring import Run, play

SQUARE = [2, -1, 4, -1, 4, 1, 2, 1]


@pytest.mark.parametrize('seed', range(10))
def test_any_simple_polygon_is_accepted_and_holds_what_matplotlib_says(seed):
    random = np.random.default_rng(seed)
    angles = (np.arange(9) + random.random(9)) * (2 * np.pi / 9) * (-1) ** seed
    corners = random.uniform(1, 5, (9, 1)) * np.c_[np.cos(angles), np.sin(angles)] + 5e5
    assert load_settings('laser', {'zones.star': corners.ravel().tolist()}).zones
    places = random.uniform(-6, 6, (500, 2)) + 5e5
    inside = in_zones({'star': np.c_[corners, np.zeros(9)]}, *places.T)
    assert inside.any() and inside.tolist() == Path(corners).contains_points(places).tolist()


@pytest.mark.parametrize(
    ('value', 'words'),
    [
        ([0, 0, 1, 1], 'has 4 numbers, but takes x and y for each of 3'),
        ([0, 0, 1, 0, 1, 1, 0], 'has 7 numbers'),
        ([0, 0, 1, 1, 2, 2], 'lie on one line'),
        ([1, 1] * 3, 'lie on one line'),
        ([0, 0, 1, 1, 1, 0, 0, 1], 'cross; list its corners in order'),
        ([[0, 0], [1, 0], [1, 1]], 'takes one flat list of numbers'),
        ('[[0, 0], [1, 0], [1, 1]]', 'takes one flat list of numbers'),
        ([0, 0, 1, 0, 1, float('nan')], 'takes one flat list of numbers'),
        (3, 'takes one flat list of numbers'),
    ],
)
def test_a_bad_polygon_is_named_with_the_remedy(value, words):
    with pytest.raises(ValueError, match=words) as error:
        load_settings('laser', {'zones.door': value})
    assert 'zones.door' in str(error.value)


def test_a_polygon_may_repeat_its_first_corner_and_an_empty_one_is_off():
    settings = load_settings('radar', {'zones.a': [*SQUARE, *SQUARE[:2]], 'zones.b': []})
    pipeline = Pipeline(settings)
    for stamp in range(4):
        found = pipeline.process(np.vstack([blob(3), blob(9)]), stamp / 10)
    assert [round(e.centre[0]) for e in found] == [9]


def test_a_walker_is_tracked_on_both_sides_of_a_zone_and_never_in_it():
    scene = replace(SCENES['crossing'], actors=[person(straight(3, -3.5, 0, 1))], duration=7.0)
    run = play(scene, overrides={'zones.mat': SQUARE})
    places = np.array([e.centre for _, found in run.frames for e in found])
    assert not Path(np.reshape(SQUARE, (-1, 2))).contains_points(places[:, :2]).any()
    for frames in (run.frames[:22], run.frames[52:]):
        assert Run(frames).followed(1, least=3)[-1][2].moving


def test_a_smoothed_box_is_not_filled_in_across_a_zone():
    pipeline = SmoothingPipeline(load_settings('detections', {'zones.mat': SQUARE}))
    for k in range(60):
        centres, boxes = [[k / 5 - 3, 0, 0.8], [20, 5, 0.8]], [[0.6, 0.6, 1.7, 0]] * 2
        pipeline.process(centres, k / 10, boxes=boxes, scores=[0.9, 0.9], kinds=['a', 'b'])
    rows = [(e.centre[0], e.kind) for found in pipeline.smoothed() for e in found]
    places = np.array([x for x, kind in rows if kind == 'a'])
    assert places.min() < -2 and 8 < places.max() < 10 and not (np.abs(places - 3) < 1).any()


def test_a_pipeline_has_no_tf_and_says_that_zones_in_another_frame_are_off(caplog):
    pipeline = Pipeline(load_settings('radar', {'zones.a': SQUARE, 'zone_frame': 'map'}))
    with caplog.at_level(logging.WARNING):
        found = [pipeline.process(blob(3), stamp / 10) for stamp in range(4)][-1]
    assert len(found) == 1 and "zone_frame 'map'" in caplog.text
