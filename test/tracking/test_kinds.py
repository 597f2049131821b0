"""The choice of a kind."""

import numpy as np

from soekf_tracker import load_settings
from soekf_tracker.filter.compiled import entry
from soekf_tracker.filter.records import table
from soekf_tracker.tracking.outline.kinds import choose_kind
from soekf_tracker.tracking.tracks import NO_KIND, Track, Tracks, Tuning, tuning_for


def test_the_compilers_rounding_does_not_turn_a_square_kind_crosswise():
    @entry
    def chosen(tracks: Tracks, one: float, other: float, tuning: Tuning):
        return choose_kind(tracks[0], (one, other), tuning)[:2]

    settings, random, tracks = load_settings('lidar'), np.random.default_rng(0), table(Track, 1)
    tuning = tuning_for(settings, settings.sources['lidar'])
    tuning = tuning._replace(kinds=np.array([[0.3, 0.3, 1.7], [9.0, 4.0, 0.2]]))
    tracks['kind'], tracks['height'] = NO_KIND, 1.7
    for _ in range(200):
        tracks['seen'] = tracks['most'] = random.uniform(0.22, 0.3, 2)
        assert chosen(tracks, *random.uniform(1, 9, 2), tuning) == (0, False)
