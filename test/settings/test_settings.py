import pytest
import yaml

from soekf_tracker import load_settings
from soekf_tracker.settings.files import (
    find_config,
    names_node,
    parse_assignment,
    preset_names,
    read_parameters,
)
from soekf_tracker.settings.schema import build_settings, flattened

FILE = """\
# Größe
/**:
  ros__parameters:
    use_sim_time: true
    body: [-1, 2.5, -1e0, 1]
    sources:
      roof:
        type: cloud
        noise: 1e-3
        gap: 1
"""
OWN = FILE.replace('/**', 'soekf_tracker')


@pytest.fixture
def load(tmp_path):
    def load(text, encoding='utf-8'):
        (tmp_path / 'mine.yaml').write_bytes(text.encode(encoding))
        return load_settings(tmp_path / 'mine.yaml')

    return load


def test_the_presets_load_and_survive_a_dump():
    assert {'clusters', 'groups', 'laser', 'lidar', 'model_cars', 'radar'} <= set(preset_names())
    for name in preset_names():
        assert build_settings(dict(flattened(load_settings(name)))) == load_settings(name)
        assert len(find_config(name).read_text().splitlines()) < 30


@pytest.mark.parametrize('encoding', ['utf-8', 'utf-8-sig', 'utf-16', 'cp1252'])
@pytest.mark.parametrize('line_end', ['\n', '\r\n'])
def test_files_as_people_save_them(load, encoding, line_end):
    settings = load(FILE.replace('\n', line_end), encoding)
    source = settings.sources['roof']
    assert repr((settings.body, source.noise, source.gap)) == '((-1.0, 2.5, -1.0, 1.0), 0.001, 1.0)'


@pytest.mark.parametrize(
    ('key', 'value', 'message'),
    [
        ('sources.lidar.nose', 1, 'nearest is sources.lidar.noise'),
        ('noise', 1, 'nearest is sources.NAME.noise'),
        ('motion.max_coast', 1, 'nearest is tracks.max_coast'),
        ('fixed_fram', 'a', 'nearest is fixed_frame'),
        ('source.lidar.gap', 1, 'nearest is sources.lidar.gap'),
        ('sources.lidr.gap', 1, 'sources.lidr.type is missing.*lidar'),
        (
            'sources.lidar.noise',
            -1,
            'sources.lidar.noise is -1, but takes a number from 0 to 1000 m',
        ),
        ('sources.lidar.noise', float('nan'), 'takes a number'),
        ('sources.lidar.noise', '0,1', 'takes a number'),
        ('sources.lidar.noise', True, 'takes a number'),
        ('sources.lidar.min_points', 2.5, 'a whole number'),
        ('sources.lidar.spread', [0.25], '2 numbers'),
        ('sources.lidar.model', 'box', 'outline or surface'),
        ('sources.lidar.min_range', 99, 'less than max_range'),
        ('moving_only', 'maybe', 'true or false'),
        ('body', [1, -1, 0, 0], 'x min, x max'),
    ],
)
def test_a_bad_setting_is_explained(key, value, message):
    with pytest.raises(ValueError, match=message):
        load_settings('lidar', {key: value})


@pytest.mark.parametrize(
    ('text', 'message'),
    [
        ('', 'holds no settings'),
        (FILE.replace('ros__', 'ros_'), 'two underscores'),
        (FILE.replace('        gap', '\tgap'), 'line 10.*spaces'),
        ('a: &a {b: *a}', 'not valid YAML'),
        (FILE + '  moving_only: true\n', 'moving_only stands outside.*indent it'),
        (FILE + 'fixed_fram: map\n', 'fixed_fram stands outside.*indent it'),
        (FILE + 'motion:\n  max_speed: 3\n', 'motion stands outside.*indent it'),
        (OWN + '      motion:\n        max_speed: 3\n', 'is motion.max_speed, indented less'),
        (OWN + '    robot_name: r1\n', 'no setting robot_name'),
        (FILE.replace('/**', '/**/soekf_tracker') + '    fixed_fram: a\n', 'is fixed_frame'),
        (FILE.replace('/**', 'a') + FILE.replace('/**', 'b'), '/a and /b, not for /soekf_tracker'),
    ],
)
def test_a_bad_file_is_explained(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


def test_a_node_name_that_ros_would_ignore_is_noticed(load, caplog):
    assert load(FILE.replace('/**', 'tracker')) == load(FILE)
    assert caplog.text.count('ROS would ignore') == 1


def test_other_nodes_in_a_shared_file_are_left_alone(tmp_path):
    (tmp_path / 'all.yaml').write_text(FILE + 'driver:\n  ros__parameters:\n    port: 1\n')
    assert 'port' not in read_parameters(tmp_path / 'all.yaml')


def section(name, *lines):
    return f'{name}:\n  ros__parameters:\n' + ''.join(f'    {line}\n' for line in lines)


def test_a_list_from_a_python_launch_file(load):
    text = yaml.dump({'/**': {'ros__parameters': {'body': (-1.0, 2.0, -1.0, 1.0)}}})
    assert '!!python/tuple' in text
    assert load(text).body == (-1, 2, -1, 1)
    assert parse_assignment('body:=' + yaml.dump((1, 2)), ':=') == ('body', [1, 2])


def test_a_tag_runs_nothing(load, tmp_path):
    load(FILE + f'    other: !!python/object/apply:os.mkdir [{tmp_path / "made"}]\n')
    assert not (tmp_path / 'made').exists()


def test_a_robots_common_file_is_read_in_silence(load, caplog):
    common = section('/**', 'robot_name: r1', 'built: 2024-13-45', 'wheel: {radius: 0.1}', 'on: =')
    slam = section('slam_toolbox', 'base_frame: base_footprint', 'mode: mapping', 'mode: other')
    assert load(common + slam + section('motion', 'gain: 2') + FILE) == load(FILE)
    assert load(common + slam) == load_settings()
    assert caplog.text == ''


@pytest.mark.parametrize('between', ['', '---\n'])
def test_repeated_blocks_add_up_and_the_last_value_counts(load, caplog, between):
    settings = load(FILE + between + section('/**', 'sources: {roof: {gap: 2}}', 'moving_only: y'))
    source = settings.sources['roof']
    assert (source.noise, source.gap, settings.moving_only) == (0.001, 2, True)
    assert caplog.text.count('sources.roof.gap is given twice') == 1


@pytest.mark.parametrize(
    ('line', 'nearest'),
    [
        ('fixed_fram: map', 'fixed_frame'),
        ('tracks: {max_cost: 1}', 'tracks.max_coast'),
        ('max_coast: 1', 'tracks.max_coast'),
        ('source: {roof: {gap: 3}}', 'sources.roof.gap'),
    ],
)
def test_a_typo_under_a_wildcard_is_a_warning(load, caplog, line, nearest):
    assert load(f'{FILE}    {line}\n') == load(FILE)
    assert f'the nearest is {nearest}' in caplog.text


def test_only_a_section_with_sources_is_adopted(load, caplog):
    assert load(section('tracker', 'moving_only: true')) == load_settings()
    assert 'They are not used' in caplog.text
    settings = load(section('/**', 'base_frame: hull') + FILE.replace('/**', 'tracker'))
    assert (settings.base_frame, list(settings.sources)) == ('hull', ['roof'])


def test_each_robot_of_a_fleet_gets_its_own_section(tmp_path):
    own = [section(f'/r{k}/soekf_tracker', f'sources.roof.gap: {k + 1}') for k in (1, 2)]
    (tmp_path / 'fleet.yaml').write_text(FILE + ''.join(own))
    read = [read_parameters(tmp_path / 'fleet.yaml', f'/r{k}/soekf_tracker') for k in (1, 2, 3)]
    assert [values['sources.roof.gap'] for values in read] == [2, 3, 1]


def test_choices_in_any_letter_case(load):
    source = load(FILE.replace('cloud', 'SCAN') + '        model: Surface\n').sources['roof']
    assert (source.type, source.model) == ('scan', 'surface')


def test_node_name_patterns():
    patterns = [
        '/**',
        '/*/tracker',
        '/**/tracker',
        '/car/*',
        'car/tracker',
        'tracker',
        '/*',
        '/bus/**',
    ]
    assert [names_node(p, '/car/tracker') for p in patterns] == [True] * 5 + [False] * 3


def test_a_list_may_come_as_text_as_ros2_param_set_sends_a_mixed_one():
    assert load_settings('lidar', {'body': '[-1, 4, -1.1, 1.1]'}).body == (-1, 4, -1.1, 1.1)
    for wrong in '[-1, 4, -1.1]', '[a, b, c, d]', '1234':
        with pytest.raises(ValueError, match='takes 4 numbers'):
            load_settings('lidar', {'body': wrong})
