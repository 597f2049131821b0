import json
from pathlib import Path

import numpy as np
import pytest

HEADER = 'stamp,id,x,y,orientation,semi_axis_1,semi_axis_2,vx,vy,points\n'
TRUTH = HEADER + ''.join(f'{t}.5,1,{t}.5,0,0,2,1,1,0,50\n{t}.5,2,20,0,,,,0,0,3\n' for t in range(3))
TRACKS = HEADER + '0.5,7,0.5,0.5,0,2,1,1,0,9\n1.5,8,1.5,0.5,0,2,1,1,1,9\n1.5,9,90,0,0,1,1,0,0,9\n'


@pytest.fixture
def evaluate(soekf):
    def evaluate(truth, *options, encoding='utf-8'):
        Path('tracks.csv').write_text(TRACKS)
        Path('truth.csv').write_bytes(truth.encode(encoding))
        code, said = soekf('evaluate', 'tracks.csv', 'truth.csv', '--json', *options)
        return said if code else json.loads(said)

    return evaluate


def test_by_hand(evaluate):
    expected = {
        'frames': 3,
        'coverage': 2 / 6,
        'centre_error': 0.5,
        'd_eot': 0.5,
        'gaussian_wasserstein': 0.5,
    }
    expected |= {
        'velocity_error': 0.5,
        'gospa': (1.5 + 2.5 + 2) / 3,
        'id_switches': 1,
        'missed': 4,
        'false_tracks': 1,
    }
    result = evaluate(TRUTH)
    assert {name: result[name] for name in expected} == pytest.approx(expected)
    assert result['position_nees'] is result['size_nees'] is result['heading_in_95'] is None
    assert evaluate(TRUTH, '--min-points', 10)['coverage'] == pytest.approx(2 / 3)
    assert evaluate(TRUTH, '--moving-only')['false_tracks'] == 0
    assert evaluate(TRUTH, '--cutoff', 0.4)['coverage'] == 0


def test_moving_only_warns_of_a_truth_that_cannot_tell(soekf):
    Path('tracks.csv').write_text(TRACKS)
    for truth, warns in (TRUTH, False), ('stamp,id,x,y\n0.5,1,0.5,0\n', True):
        Path('truth.csv').write_text(truth)
        code, said = soekf('evaluate', 'tracks.csv', 'truth.csv', '--moving-only')
        assert code == 0 and ('all its objects count as moving' in said) == warns


@pytest.mark.parametrize(
    ('shape', 'size', 'heading'),
    [
        ('0.1,2.2,1', (1, 1), (1, 1)),
        ('3.3416,2.6,1', (9, 0), (4, 0)),  # The other end is ahead.
        ('1.6708,1,2.2', (1, 1), (1, 1)),  # The shorter axis comes first.
        ('1,1,1', (25, 0), (None, None)),  # A circle has no heading.
        (',2,1.1', (1, 1), (None, None)),
        (',,', (None, None), (None, None)),
    ],
)
def test_size_and_heading_are_judged_where_the_truth_has_them(soekf, shape, size, heading):
    header = 'stamp,id,x,y,orientation,semi_axis_1,semi_axis_2'
    variances = 'var_orientation,var_semi_axis_1,cov_semi_axis_1_semi_axis_2,var_semi_axis_2'
    Path('tracks.csv').write_text(f'{header},{variances}\n1,7,0,0,0,2,1,0.01,0.04,0,0.01\n')
    Path('truth.csv').write_text(f'{header}\n1,1,0,0,{shape}\n')
    found = json.loads(soekf('evaluate', 'tracks.csv', 'truth.csv', '--json')[1])
    assert (found['size_nees'], found['size_in_95']) == pytest.approx(size, abs=0.01)
    assert (found['heading_nees'], found['heading_in_95']) == pytest.approx(heading, abs=0.01)


@pytest.mark.parametrize(
    ('text', 'encoding'),
    [
        (TRUTH.replace('\n', '\r\n'), 'utf-8-sig'),
        (TRUTH.replace(',', '\t'), 'utf-16'),
        ('sep=;\n' + TRUTH.replace(',', ';').replace('.', ','), 'utf-8'),
        ('Straße 3\n\n' + TRUTH + ',,,,,,,,,\n\n', 'cp1252'),
        (TRUTH.replace(HEADER, HEADER.upper().replace('_', ' ')).replace(',', ', '), 'utf-8'),
        (TRUTH.replace(',1,0.5', ',1.0,"0,5"').replace(',,,,', ',#N/A,NaN,,'), 'utf-8'),
    ],
)
def test_a_table_from_a_spreadsheet_reads_the_same(evaluate, text, encoding):
    assert evaluate(text, encoding=encoding) == evaluate(TRUTH)


@pytest.mark.parametrize(
    ('text', 'message'),
    [
        (TRUTH.replace('stamp', 'time'), 'no column stamp'),
        (TRUTH.replace(',20,', ',20 m,'), "line 3: x is '20 m'"),
        (TRUTH.replace(',20,', ',"1,234",'), 'ambiguous'),
        (TRUTH.replace(',20,', ',,'), 'line 3 has no x'),
        (TRUTH.replace('1.5,2,', '#REF!,2,'), "line 5: stamp is '#REF!'"),
        (TRUTH.replace(',20,', ',20,5,'), 'more cells than the header'),
        (HEADER + '1.32E+09,1,0,0\n1.32E+09,1,1,0\n', 'spreadsheet rounded the stamps'),
        (HEADER + '77,1,0,0\n', 'share no stamp'),
        (TRUTH.replace('\n1.5,', '\n1.4,'), "fall between the tracks' frames"),
        ('stamp,id,x,y,moving\n0.5,1,0,0,WAHR\n', 'write 1 or 0'),
        (HEADER, 'no rows'),
        ('PK\x03\x04', 'save it as CSV'),
    ],
)
def test_a_table_that_cannot_be_read_names_the_cause(evaluate, text, message):
    assert message in evaluate(text)


def test_min_points_needs_its_column(evaluate):
    assert "no column 'points'" in evaluate('stamp,id,x,y\n0.5,1,0,0\n', '--min-points', 5)


def test_rows_in_frames_without_truth_are_reported_or_counted(soekf, evaluate):
    first_frame = HEADER + '0.5,1,0.5,0,0,2,1,1,0,50\n'
    figures = 'frames', 'false_tracks', 'rows_left_out', 'mota', 'idf1'
    for flags, expected in [
        ([], [1, 0, 2, 1, 1]),
        (['--moving-only'], [1, 0, 1, 1, 1]),
        (['--all-frames'], [2, 2, 0, -1, 0.5]),
    ]:
        assert [evaluate(first_frame, *flags)[name] for name in figures] == expected
    said = soekf('evaluate', 'tracks.csv', 'truth.csv')[1]
    assert 'Left out 2 rows' in said and '--all-frames' in said


def test_an_empty_room_can_be_scored(evaluate):
    assert 'if nothing was there, add --all-frames' in evaluate(HEADER)
    result = evaluate(HEADER, '--all-frames', '--plot=errors.png')
    assert (result['false_tracks'], result['mota'], result['idf1']) == (3, None, 0)


@pytest.mark.parametrize('seed', range(8))
def test_mota_and_idf1_equal_those_of_py_motmetrics(soekf, seed):
    """Objects crowd together, come and go; tracks are noisy, get lost, swap and are false."""
    motmetrics = pytest.importorskip('motmetrics')
    random, theirs = np.random.default_rng(seed), motmetrics.MOTAccumulator(auto_id=True)
    places, names = random.uniform(0, 6, (7, 2)), np.arange(7)
    tables = {'truth.csv': [], 'tracks.csv': []}
    for stamp in range(60):
        places += random.normal(0, 0.3, places.shape)
        names = np.where(random.random(7) < 0.03, 100 * stamp + np.arange(7), names)
        names[:2] = names[1::-1] if random.random() < 0.1 else names[:2]
        seen = places + random.normal(0, 0.7, places.shape)
        there = np.flatnonzero(random.random(7) < 0.8 * (stamp % 10 > 0))
        found = np.flatnonzero(random.random(7) < 0.8)
        distance = np.linalg.norm(places[there, None] - seen[found], axis=2)
        theirs.update(there, names[found], np.where(distance < 2, distance, np.nan))
        tables['truth.csv'] += [(stamp, k, *places[k]) for k in there]
        tables['tracks.csv'] += [(stamp, names[k], *seen[k]) for k in found]
    for name, rows in tables.items():
        np.savetxt(name, rows, '%.9f', ',', header='stamp,id,x,y', comments='')

    ours = json.loads(soekf('evaluate', 'tracks.csv', 'truth.csv', '--all-frames', '--json')[1])
    same = {'mota': 'mota', 'idf1': 'idf1', 'id_switches': 'num_switches', 'missed': 'num_misses'}
    expected = motmetrics.metrics.create().compute(theirs, list(same.values())).iloc[0]
    assert [ours[name] for name in same] == pytest.approx(expected[list(same.values())].tolist())
    assert ours['id_switches'] > 10 and 0 < ours['idf1'] < 0.9
