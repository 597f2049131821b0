"""Compiled twins of the functions that touch every point. The NumPy forms define them.

A wrongly guessed branch costs more than most of these loops' work, so they keep what passes a test
by writing it and then counting it. Indices are unsigned where that spares a check for negatives.
"""

from soekf_tracker.sensing.kernels.clustering import cluster
from soekf_tracker.sensing.kernels.ground import ground_heights, standing
from soekf_tracker.sensing.kernels.placing import place_columns
from soekf_tracker.sensing.kernels.rays import cast, look_back, without_rain
from soekf_tracker.sensing.kernels.thinning import pool

__all__ = [
    'cast',
    'cluster',
    'ground_heights',
    'look_back',
    'place_columns',
    'pool',
    'standing',
    'without_rain',
]
