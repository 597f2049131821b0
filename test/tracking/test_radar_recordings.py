"""The radar presets on real recordings, under the scoring tool that comes with them."""

import json
import subprocess
import sys

import pytest

from soekf_tracker.jit.compiled import compute_path


# What a user needs: on a road, speeds to 1 m/s and under one false mover a frame, where real
# vehicles without a label count too; among people, a third of a walker's speed.
@pytest.mark.parametrize(
    ('scene', 'config', 'coverage', 'velocity', 'switches', 'ghosts'),
    [
        ('radar-scenes-108', 'radar', 0.85, 1.0, 12, 1.0),
        ('radar-aimotive', 'radar', 0.85, 1.0, 2, 1.0),
        ('radar-walkers', 'radar_people', 0.95, 0.4, 2, 0.2),
    ],
)
def test_accuracy(soekf, data, scene, config, coverage, velocity, switches, ghosts):
    if scene == 'radar-scenes-108' and compute_path() != 'numba':
        pytest.skip('it takes minutes without Numba')
    assert soekf('track', data / scene / 'bag', '--config', config, '--output', 't.csv')[0] == 0
    tool = data.parent / 'tools' / 'score.py'
    score = json.loads(subprocess.check_output([sys.executable, tool, data / scene, 't.csv']))
    assert score['coverage'] >= coverage and score['moving_recall'] >= 0.9, score
    assert score['velocity_error'] <= velocity and score['id_switches'] <= switches, score
    assert score['ghosts_per_frame'] <= ghosts, score
    assert 0.7 <= score['velocity_nees'] <= 4 and score['velocity_in_95'] >= 0.88, score
