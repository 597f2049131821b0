"""Run a simulated scene through the pipeline."""

import functools
from typing import NamedTuple

import numpy as np

from soekf_tracker import Pipeline, load_settings
from soekf_tracker.filter.state import rotation
from soekf_tracker.simulation.scenes import SCENES


class Run(NamedTuple):
    frames: list  # of (sweep, estimates)

    def inside(self, id, least=20, margin=0.3):
        """Return (time, truth, estimates in it) for each frame with enough points on the object."""
        rows = []
        for sweep, estimates in self.frames:
            body = sweep.truth[id - 1]
            if sweep.counts[id - 1] >= least and np.hypot(*(body.centre - sweep.position[:2])) < 45:
                rows.append((sweep.time, body, [e for e in estimates if holds(body, e, margin)]))
        return rows

    def followed(self, id, least=20, after=0.3, margin=0.3):
        """Return (time, truth, estimate) from `after` seconds on; one track must do it all."""
        rows = self.inside(id, least, margin)
        rows = [row for row in rows if row[0] >= rows[0][0] + after]
        assert [time for time, _, found in rows if len(found) != 1] == []
        assert len({found[0].id for _, _, found in rows}) == 1
        return [(time, body, found[0]) for time, body, found in rows]

    def ghosts(self):
        """Return the mean number of moving tracks where nothing moves."""
        return np.mean(
            [
                sum(
                    e.moving and not any(b.velocity.any() and holds(b, e, 1.5) for b in s.truth)
                    for e in found
                )
                for s, found in self.frames
            ]
        )


def holds(body, estimate, margin):
    local = (estimate.centre[:2] - body.centre) @ rotation(body.heading)
    return (np.abs(local) <= body.semi_axes + margin).all()


def play(scene, seed=0, overrides=None):
    pipeline = Pipeline(load_settings(scene.preset, overrides))
    return Run(
        [
            (s._replace(points=None), pipeline.process(s.points, s.time, pose=s.pose))
            for s in scene.sweeps(seed)
        ]
    )


@functools.cache
def played(name, seed=0):
    return play(SCENES[name], seed)


def error(rows, what='centre'):
    return np.mean([np.hypot(*(getattr(e, what)[:2] - getattr(body, what))) for _, body, e in rows])
