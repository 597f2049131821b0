import csv

import numpy as np
import pytest

from soekf_tracker import Estimate
from soekf_tracker.offline.tables import read_table, writing_table


@pytest.mark.parametrize('kind', ['car', 'fork, lift', '=1+1', '@a', '-2', 'NaN', '7', 'Fußgänger'])
def test_a_kind_stays_text_and_reads_back(tmp_path, kind):
    shape = np.zeros(3), 0.0, np.ones(2), 1.0, np.zeros(2), np.eye(7)
    estimate = Estimate(1, *shape, 1.0, True, True, 9, 1.0, kind=kind, turn_rate=-0.25)
    with writing_table(tmp_path / 't.csv') as table:
        table.write(10**9, [estimate])
    header, row = csv.reader((tmp_path / 't.csv').read_text('utf-8').splitlines())
    assert header[22:24] == ['kind', 'turn_rate']
    assert row[22][0] not in '=+-@'
    read = read_table(tmp_path / 't.csv')
    assert (read['kind'].tolist(), read['turn_rate'].tolist()) == ([kind], [-0.25])


def test_the_variances_of_the_shape_come_last(tmp_path):
    cov = np.diag([1.0, 2, 3, 4, 5, 6, 7])
    cov[3, 4] = cov[4, 3] = 0.5
    shape = np.zeros(3), 0.0, np.ones(2), 1.0, np.zeros(2), cov
    with writing_table(tmp_path / 't.csv') as table:
        table.write(10**9, [Estimate(1, *shape, 1.0, True, True, 9, 1.0)])
    header, row = csv.reader((tmp_path / 't.csv').read_text('utf-8').splitlines())
    assert dict(zip(header[24:], row[24:], strict=True)) == {
        'var_orientation': '3',
        'var_semi_axis_1': '4',
        'cov_semi_axis_1_semi_axis_2': '0.5',
        'var_semi_axis_2': '5',
    }


def test_a_table_without_the_columns(tmp_path):
    (tmp_path / 't.csv').write_text('stamp,id,x,y\n1,1,0,0\n')
    read = read_table(tmp_path / 't.csv')
    assert read['kind'].tolist() == ['unknown'] and np.isnan(read['turn_rate']).all()
