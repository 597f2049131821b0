"""What a cloud's named columns mean: positions, labels, point times and Doppler speeds."""

import functools
import re
from collections.abc import Callable, Mapping

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import FrameError, Returns, along_rays, native
from soekf_tracker.inputs.sampling import spread

Note = Callable[[str, str], object]  # takes a subject, and what was found about it

# Field names in lower case, in order of preference.
TIME_FIELDS = (
    *('time', 't', 'timestamp', 'time_stamp', 'offset_time', 'time_offset'),
    *('time_offset_ns', 'point_time_offset', 'timestamps', 'times', 'stamps'),
)
DOPPLER_FIELDS = (
    *('doppler', 'doppler_velocity', 'doppler_speed', 'v_doppler_mps', 'range_rate', 'rangerate'),
    *('radial_speed', 'radial_velocity', 'velocity_radial', 'radar_relative_radial_velocity'),
    *('v_r', 'vr', 'velocity', 'vel', 'speed', 'v', 'v_r_compensated', 'vr_compensated'),
    *('vx_comp', 'vx', 'v_x', 'vel_x', 'velocity_x'),  # each with its like for y, and maybe for z
)
AMBIGUOUS_FIELDS = 'velocity', 'vel', 'speed', 'v'  # Their values must look like speeds too.
TIME_LIKE_NAME = re.compile(r'time|stamp|(^|_)(ts?|[mun]?secs?|[mun]s)$', re.IGNORECASE)
PADDING = re.compile(r'_*$|_+(pad|\d)|padding|#', re.IGNORECASE)  # pypcd4 renames `_` to `#...`.
TIME_UNITS = {1.0: 'seconds', 1e-3: 'milliseconds', 1e-6: 'microseconds', 1e-9: 'nanoseconds'}
SHORTEST_SWEEP, LONGEST_SWEEP = 0.002, 0.6  # s; their ratio is under 1000, so one unit fits
TIME_SAMPLE = 250  # points from which the unit and origin of the times are found


def returns_from_columns(
    columns: Mapping[str, Array],
    stamp: float,
    label_field: str | None = None,
    doppler_field: str = '',
    note: Note = lambda *_: None,
) -> Returns:
    def needed(name: str, remedy: str = 'publish Cartesian x and y') -> Array:
        if name not in columns:
            raise FrameError(f"the cloud has no field '{name}', only {list(columns)}; {remedy}")
        return columns[name]

    x, y = needed('x'), needed('y')
    z = columns['z'] if 'z' in columns else np.zeros(len(x), dtype=np.float32)
    labels = speeds = velocities = None
    if label_field is not None:
        labels = needed(label_field, "set the source's label_field to one of them")
    elif not doppler_field:
        doppler_field = find_doppler_field(columns, note)
    if doppler_field not in ('', 'none'):
        speeds = _floats(needed(doppler_field, "set the source's doppler_field to one of them"))
        finding = f"are in the field '{doppler_field}'"
        if names := _vector_fields(columns, doppler_field):
            velocities = np.zeros((3, len(x)))
            velocities[: len(names)] = [_floats(columns[name]) for name in names]
            speeds, finding = along_rays(velocities, x, y, z), f'are taken from {", ".join(names)}'
        note('Doppler', f'Doppler speeds {finding}')
    times = _find_times(columns, stamp, note) if len(x) > 1 else None
    return Returns(x, y, z, len(x), labels, times=times, speeds=speeds, velocities=velocities)


def find_doppler_field(columns: Mapping[str, Array], note: Note = lambda *_: None) -> str:
    """Return the first field whose name and values are those of Doppler speeds, or ''."""
    for name in _present(tuple(columns), DOPPLER_FIELDS):
        values = columns[name]
        if name == 'v' and 'h' in columns and 's' in columns:
            # Altos radars borrow PCL's HSV point: speed, cross-section and a direction flag.
            if _are_flags(values):
                return 'h'
            fault = 'is part of a colour'
        elif name == 'v' and 'u' in columns:
            fault = 'is a pixel row'
        elif 'x' in name.lower() and not _vector_fields(columns, name):
            fault = 'has no like for y'
        elif values.dtype.kind != 'f':
            fault = 'holds whole numbers of no known unit'
        elif name.lower() in AMBIGUOUS_FIELDS and _are_flags(values) and values.any():
            fault = 'holds only -1, 0 and 1'
        else:
            return name
        note(
            f'field {name}',
            f"the field '{name}' {fault}, so it is not read as Doppler speeds; "
            'doppler_field overrides that',
        )
    return ''


def _vector_fields(columns: Mapping[str, Array], name: str) -> tuple[str, ...]:
    """Return the fields of a velocity along x, y and maybe z, if this is its first; else none."""
    if 'x' not in name.lower():
        return ()
    wanted = tuple(name.lower().replace('x', axis) for axis in 'xyz')
    found = _present(tuple(columns), wanted)
    return found if wanted[1] in map(str.lower, found) else ()


def _are_flags(values: Array) -> bool:
    with np.errstate(invalid='ignore'):
        return bool(((values == np.sign(values)) | np.isnan(values)).all())


def _find_times(columns: Mapping[str, Array], stamp: float, note: Note) -> Array | None:
    """Read the first field of point times that makes sense, and name each that is left unused."""
    times, findings = None, {}
    for name in _present(tuple(columns), TIME_FIELDS):
        if times is None:
            times, finding = point_times(columns[name], columns['x'], stamp)
            findings[name] = f"the point times in the field '{name}' {finding}"
    remedy = "; if it holds them, name it 'time'" if times is None else ''
    for name in _time_like(tuple(columns)):
        findings.setdefault(name, f"the field '{name}' is not used for point times{remedy}")
    if findings:
        note('point times', '; '.join(findings.values()))
    return times


def point_times(values: Array, x: Array, stamp: float) -> tuple[Array | None, str]:
    """Return seconds after the stamp, or None, and how the values were read.

    Drivers differ in unit and origin, even under one field name. So the unit is the one that gives
    the sweep a plausible duration. Only a sample is checked, so the result may contain outliers.
    """
    with np.errstate(invalid='ignore'):
        sample, places = spread(values, TIME_SAMPLE).astype(float), spread(x, TIME_SAMPLE)
        sample = sample[np.isfinite(sample) & np.isfinite(places) & (places != 0)]
    first, last = (float(sample.min()), float(sample.max())) if len(sample) else (0.0, 0.0)
    if first == last:
        return None, 'are all the same, so they are not used'
    unit = next((u for u in TIME_UNITS if SHORTEST_SWEEP < (last - first) * u < LONGEST_SWEEP), 0)
    if not unit:
        return None, 'span no sweep in any unit, so they are not used'
    middle = (first + last) / 2 * unit
    absolute = abs(middle - stamp) < abs(middle)
    if abs(middle - stamp * absolute) > LONGEST_SWEEP:
        return None, "are on another clock than the cloud's stamp, so they are not used"
    with np.errstate(invalid='ignore', over='ignore'):
        if absolute:
            return (values.astype(float) - stamp / unit) * unit, f'are absolute {TIME_UNITS[unit]}'
        seconds = _floats(values) if unit == 1 else values.astype(np.float32) * np.float32(unit)
    return seconds, f'are {TIME_UNITS[unit]} from the stamp'


@functools.lru_cache(maxsize=32)
def _present(columns: tuple[str, ...], names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the columns that have one of these names in any case, in the order of the names."""
    spelling = {name.lower(): name for name in columns}
    return tuple(spelling[name] for name in names if name in spelling)


@functools.lru_cache(maxsize=32)
def _time_like(columns: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(filter(TIME_LIKE_NAME.search, columns))


def _floats(values: Array) -> Array:
    single = values.dtype.kind == 'f' and values.itemsize == 4
    return native(values, np.float32 if single else np.float64)
