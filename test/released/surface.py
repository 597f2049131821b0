"""Describe the public surface as plain data. Run as a script, it prints a release's record."""

import argparse
import ast
import dataclasses
import inspect
import json
from pathlib import Path

import soekf_tracker
from soekf_tracker.offline.cli import parser
from soekf_tracker.offline.tables import COLUMNS

ROOT = Path(__file__).resolve().parents[2]


def arguments(function):
    """Return each argument's name, kind and default, or None if it has none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def callables():
    found = {}
    for name in soekf_tracker.__all__:
        value = getattr(soekf_tracker, name)
        found[name] = arguments(value)
        for method, function in inspect.getmembers(value, inspect.isfunction):
            if not method.startswith('_'):
                found[f'{name}.{method}'] = arguments(function)
    return found


def flags():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {(a.option_strings or [a.dest])[-1]: a.required for a in command._actions}
        for name, command in commands.choices.items()
    }


def launch_arguments():
    """Read them from the source, since `launch` is often not installed."""
    return {
        path.name: {
            call.args[0].value: ast.literal_eval(call.args[1])
            for call in ast.walk(ast.parse(path.read_text()))
            if isinstance(call, ast.Call) and getattr(call.func, 'id', '') == 'argument'
        }
        for path in sorted((ROOT / 'launch').glob('*.launch.py'))
    }


def parameters():
    """Return a value for every setting, by dotted key."""
    mount = {'mounts.laser': [0.1, 0, 0.2, 0, 0, 1.5]}
    return dict(_flat(dataclasses.asdict(soekf_tracker.load_settings('lidar', mount))))


def _flat(tree, prefix=''):
    for key, value in tree.items():
        yield from (
            _flat(value, f'{prefix}{key}.') if isinstance(value, dict) else [(prefix + key, value)]
        )


if __name__ == '__main__':
    parts = callables, flags, launch_arguments, parameters
    print(json.dumps({part.__name__: part() for part in parts} | {'columns': COLUMNS}, indent=1))
