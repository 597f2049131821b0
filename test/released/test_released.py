"""What a release promised. Each folder here is one release's record, and is never edited."""

import json
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import Reader

from soekf_tracker import load_settings
from soekf_tracker.offline.bags.writer import types
from soekf_tracker.offline.tables import COLUMNS, read_table
from soekf_tracker.outputs.definitions import ESTIMATES

import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob('*/surface.json'))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def promised(release):
    return json.loads((release / 'surface.json').read_text())


def test_calls_still_bind_and_new_arguments_have_defaults(promised):
    today = surface.callables()
    for name, old in promised['callables'].items():
        by_position = [a for a in old if a[1] != 'KEYWORD_ONLY']
        assert today[name][: len(by_position)] == by_position, name
        assert [a for a in old if a not in today[name]] == [], name
        assert [a for a in today[name] if a not in old and a[2] is None] == [], name


def test_flags_stay_and_new_ones_are_optional(promised):
    for command, old in promised['flags'].items():
        today = surface.flags()[command]
        assert old.items() <= today.items()
        assert not any(required for flag, required in today.items() if flag not in old)


def test_launch_arguments_stay_and_new_ones_have_defaults(promised):
    for file, old in promised['launch_arguments'].items():
        today = surface.launch_arguments()[file]
        assert old.items() <= today.items()
        assert None not in [default for name, default in today.items() if name not in old]


def test_every_parameter_is_still_taken_and_can_be_read_back(promised):
    settings = load_settings('lidar', promised['parameters'])
    for key, value in promised['parameters'].items():
        found = settings
        for part in key.split('.'):
            found = found[part] if isinstance(found, dict) else getattr(found, part)
        assert found == (tuple(value) if isinstance(value, list) else value), key


def test_config_files_open_and_presets_keep_their_names_sources_and_topics(release):
    files = sorted((release / 'config').glob('*.yaml'))
    assert len(files) >= 7
    for file in files:
        old = load_settings(file)
        if file.stem != 'two_scanners':
            inputs = [
                {name: (source.type, source.topic) for name, source in settings.sources.items()}
                for settings in (old, load_settings(file.stem))
            ]
            assert inputs[0] == inputs[1]


def test_a_released_config_still_tracks(release, soekf, short_bag):
    soekf('track', short_bag, '--config', release / 'config/laser.yaml', '--output', 't.csv')
    table = read_table(Path('t.csv'))
    assert len(set(table['id'][table['moving'] == 1])) == 4


def test_messages_are_unchanged(release, root):
    files = list((release / 'msg').iterdir())
    assert len(files) >= 2
    assert [f.name for f in files if f.read_bytes() != (root / 'msg' / f.name).read_bytes()] == []


def test_columns_are_added_at_the_end_only(promised):
    assert list(COLUMNS[: len(promised['columns'])]) == promised['columns']


def test_a_stored_bag_and_table_open_whole_and_agree(release, promised):
    with Reader(release / 'tracks') as reader:
        arrays = [
            types().deserialize_cdr(raw, ESTIMATES)
            for connection, _, raw in reader.messages()
            if connection.msgtype == ESTIMATES
        ]
    rows = [(e.centre.x, e.velocity.y, e.covariance[48]) for a in arrays for e in a.estimates]
    table = read_table(release / 'tracks.csv')
    assert len(rows) > 10
    np.testing.assert_allclose(rows, np.c_[table['x'], table['vy'], table['var_vy']], atol=1e-5)
    numbers = [name for name in promised['columns'] if name != 'kind']
    assert all(np.isfinite(table[name].astype(float)).all() for name in numbers)
    assert set(table['kind']) <= {'person', 'unknown'}


def test_the_same_command_writes_the_same_topics_and_statistics(release, soekf, short_bag):
    def topics(bag):
        with Reader(bag) as reader:
            return {(c.topic, c.msgtype, c.digest) for c in reader.connections}

    soekf('track', short_bag, '--topic', 'scan', '--output', 'out', '--stats', 'stats.json')
    assert topics(release / 'tracks') <= topics('out')
    old, today = (json.loads((f / 'stats.json').read_text()) for f in (release, Path()))
    assert {key: type(today[key]) for key in old} == {key: type(v) for key, v in old.items()}
