"""Write settings.md and models.png. Run it after a change to the settings: a test checks that."""

import sys
from dataclasses import replace
from pathlib import Path

import yaml
from matplotlib.figure import Figure

from soekf_tracker import Pipeline, load_settings
from soekf_tracker.offline.top_view import RECTANGLE, outline
from soekf_tracker.settings.schema import RULES, SURFACE_DEFAULTS, TYPE_DEFAULTS
from soekf_tracker.simulation.scenes import CAR, SCENES
from soekf_tracker.simulation.sensors import Scatter
from soekf_tracker.simulation.world import Actor, straight

FOLDER = Path(__file__).parent
INTRODUCTION = """\
# Settings

<!-- Written by docs/generate.py from soekf_tracker/settings/schema.py. -->

Each setting is a ROS parameter, and `soekf track --param KEY=VALUE` takes the same keys. `NAME`
stands for a name that you choose. A *source* is one sensor or detector. Your settings go on top of
their `preset`. Without one, they go on top of the defaults below if they define a source, by giving
its `type`, and otherwise on top of the preset `lidar`.

Settings marked *live* can be changed with `ros2 param set` while the node runs. An invalid change
is refused as a whole, with the reason. An invalid file stops the node at start-up, with exit code
2.

The node parses its parameter files itself, and accepts more than ROS does: `1` for `1.0`, in lists
too, `1e-3`, a byte-order mark and Windows line ends. It ignores `qos_overrides`.

| Setting | Default | Takes | Live | Meaning |
|---|---|---|---|---|
"""


def as_yaml(value: object) -> str:
    plain = list(value) if isinstance(value, tuple) else value
    return f'`{yaml.safe_dump([plain], default_flow_style=True).strip()[1:-1]}`'


def settings_page() -> str:
    rows = []
    for key, rule in RULES.items():
        default = '' if key.endswith(('NAME', '.type')) else as_yaml(rule.default)
        rows.append(
            f'| `{key}` | {default} | {rule.takes} | {"live" * rule.live} | {rule.meaning} |\n'
        )
    cases = {f'type: {name}': values for name, values in TYPE_DEFAULTS.items() if values}
    rows.append(
        "\nType and model change some of a source's defaults:\n\n| With | Defaults |\n|---|---|\n"
    )
    for case, values in (cases | {'model: surface': SURFACE_DEFAULTS}).items():
        listed = ', '.join(f'`{key}` {as_yaml(value)}' for key, value in values.items())
        rows.append(f'| `{case}` | {listed} |\n')
    return INTRODUCTION + ''.join(rows)


def models_figure() -> Figure:
    lidar = replace(SCENES['stop_and_go'], actors=[Actor(CAR, straight(9, 3, 2))], duration=2.0)
    lidar = replace(lidar, sensor=replace(lidar.sensor, height=1.2))
    radar = replace(lidar, preset='radar', sensor=Scatter(points=20, noise=0.15, clutter=0))
    surface = {'sources.lidar': {'model': 'surface', 'spread': [0.33, 0.33], 'remove_ground': True}}
    figure = Figure(figsize=(11, 2.9), constrained_layout=True)
    cases = (
        ('surface, on radar', radar, {}),
        ('surface, on lidar', lidar, surface),
        ('outline, on lidar', lidar, {}),
    )
    for axes, (title, scene, overrides) in zip(figure.subplots(1, 3), cases, strict=True):
        pipeline = Pipeline(load_settings(scene.preset, overrides))
        for sweep in scene.sweeps():
            found = pipeline.process(sweep.points, sweep.time, pose=sweep.pose)
        car, (x, y) = sweep.truth[0], sweep.truth[0].centre
        box = outline(car.centre, car.heading, car.semi_axes, RECTANGLE)
        axes.plot(*box.T, 'g--', label='truth')
        axes.plot(
            *sweep.points[sweep.points[:, 2] > -0.9, :2].T, 'k.', markersize=4, label='points'
        )
        for e in found:
            axes.plot(*outline(e.centre, e.orientation, e.semi_axes).T, 'C3', label='estimate')
            axes.plot(*e.centre[:2], 'C3+', markersize=10)
        axes.set(title=title, xlim=(x - 4.6, x + 3.2), ylim=(y - 2.4, y + 2.4), aspect='equal')
        axes.set(xticks=[], yticks=[])
    axes.annotate(
        'to the sensor', (x - 4.4, y - 2.2), (x - 3, y - 1.9), arrowprops={'arrowstyle': '->'}
    )
    figure.axes[0].legend(loc='upper center', ncol=3, frameon=False)
    return figure


if __name__ == '__main__':
    if sys.argv[1:] == ['--print']:
        print(settings_page(), end='')
    else:
        (FOLDER / 'settings.md').write_text(settings_page())
        models_figure().savefig(FOLDER / 'models.png', dpi=90)
