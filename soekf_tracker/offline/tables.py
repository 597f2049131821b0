"""Track and truth tables: CSV with one row for each object and frame."""

import csv
import functools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.offline.files import InputError, replacing
from soekf_tracker.settings.files import decode_text
from soekf_tracker.tracking.estimate import Estimate, columns_of

# New columns go at the end, so that readers by position keep working.
COLUMNS = (
    *('stamp', 'id', 'x', 'y', 'orientation', 'semi_axis_1', 'semi_axis_2', 'vx', 'vy', 'moving'),
    *('z', 'height', 'heading_known', 'existence_probability', 'points', 'age'),
    *('var_x', 'cov_x_y', 'var_y', 'var_vx', 'cov_vx_vy', 'var_vy'),
    *('kind', 'turn_rate'),
    *('var_orientation', 'var_semi_axis_1', 'cov_semi_axis_1_semi_axis_2', 'var_semi_axis_2'),
)
# What follows the stamp.
ROW = ',%d' + 7 * ',%f' + ',%d,%f,%f,%d,%f,%d,%f' + 6 * ',%g' + ',%s,%f' + 4 * ',%g' + '\n'
REQUIRED = 'stamp', 'id', 'x', 'y'
UNKNOWN = '', 'nan', 'na', 'n/a', '#n/a', 'null', 'none', '-'
TRUTH_VALUES = {'true': 1.0, 'false': 0.0}
FORMULA = r'[=+\-@]'  # A spreadsheet runs such a cell, unless an apostrophe comes first.

Table = dict[str, Array]  # by column; ids and kinds are text, and unknown numbers NaN


class TableWriter:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        file.write(','.join(COLUMNS) + '\n')

    def write(self, stamp: int, estimates: Sequence[Estimate]) -> None:
        if not estimates:
            return
        line, e = '{}.{:09d}'.format(*divmod(stamp, SECOND)) + ROW, columns_of(estimates)
        columns = (
            *(e['id'], *e['centre'].T[:2], e['orientation'], *e['semi_axes'].T, *e['velocity'].T),
            *(e['moving'], e['centre'][:, 2], e['height'], e['heading_known']),
            *(e['existence_probability'], e['point_count'], e['age']),
            *e['covariance'][:, [0, 0, 1, 5, 5, 6], [0, 1, 1, 5, 6, 6]].T,
            *(np.array([_text_cell(kind) for kind in e['kind']]), e['turn_rate']),
            *e['covariance'][:, [2, 3, 3, 4], [2, 3, 4, 4]].T,
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        self._file.write(''.join(line % row for row in rows))


@contextmanager
def writing_table(path: Path) -> Iterator[TableWriter]:
    with replacing(path) as draft, draft.open('w', newline='', encoding='utf-8') as file:
        yield TableWriter(file)


def read_table(path: Path) -> Table:
    """Read a table as this package, or a spreadsheet, saves it."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f'{path} cannot be read: {error.strerror}; check the path') from None
    if data.startswith((b'PK\x03\x04', b'\xd0\xcf\x11\xe0')):
        raise InputError(f'{path} is a workbook; save it as CSV')
    lines = decode_text(data).replace('\0', '').splitlines()
    start, delimiter, names = _find_header(lines, path)
    table: dict[str, list[Any]] = {name: [] for name in COLUMNS if name in names}
    rows = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    for row in rows:
        place, cells = f'{path}, line {start + 1 + rows.line_num}', [cell.strip() for cell in row]
        if not any(cells) or cells[0].startswith('# '):
            continue
        if any(cells[len(names) :]):
            raise InputError(f'{place} has more cells than the header; look for a decimal comma')
        named = dict(zip(names, cells, strict=False))
        for name, column in table.items():
            column.append(_cell(named.get(name, ''), name, delimiter, place))
    for name in set(COLUMNS) - set(table):
        table[name] = [_cell('', name, delimiter, str(path))] * len(table['id'])
    return {name: np.array(table[name]) for name in COLUMNS}


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """Return the header's line, which may stand below a title, its delimiter and its names."""
    missing = set(REQUIRED)
    for number, line in enumerate(lines[:20]):
        for delimiter in ',;\t|':
            cells = next(
                csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []
            )
            names = [re.sub(r'[\s-]+', '_', cell.strip().lower()) for cell in cells]
            missing = min(missing, set(REQUIRED) - set(names), key=len)
            if missing:
                continue
            if twice := [name for name in COLUMNS if names.count(name) > 1]:
                raise InputError(f"{path} has the column '{twice[0]}' twice; remove one")
            return number, delimiter, names
    raise InputError(
        f'{path} has no column {", ".join(sorted(missing))}; its header row needs at least '
        f'{", ".join(REQUIRED)}'
    )


def _cell(text: str, name: str, delimiter: str, place: str) -> float | str:
    if name == 'kind':
        return re.sub(f"^'(?={FORMULA})", '', text) or 'unknown'
    if text.lower() in UNKNOWN:
        if name in REQUIRED:
            raise InputError(f'{place} has no {name}; fill it in, or remove the row')
        return math.nan
    if name == 'id':
        return re.sub(r'^(\d+)[.,]0*$', r'\1', text)
    if name in ('moving', 'heading_known') and text.isalpha():
        if text.lower() not in TRUTH_VALUES:
            raise InputError(f"{place}: {name} is '{text}'; write 1 or 0, or true or false")
        return TRUTH_VALUES[text.lower()]
    if delimiter == ',' and re.fullmatch(r'-?[1-9]\d{0,2},\d{3}', text):
        raise InputError(f"{place}: {name} '{text}' is ambiguous; write it with a decimal point")
    try:
        value = float(text.replace(',', '.').replace('\N{MINUS SIGN}', '-'))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"{place}: {name} is '{text}'; write a plain number, without a unit or thousands "
            'separators'
        )
    return value


@functools.lru_cache
def _text_cell(text: str) -> str:
    """Return a name as one cell of text, whichever delimiter a spreadsheet assumes."""
    text = re.sub(f'^(?={FORMULA})', "'", re.sub(r'[\s\0;]+', ' ', text).strip())
    return '"' + text.replace('"', '""') + '"' if ',' in text or '"' in text else text
