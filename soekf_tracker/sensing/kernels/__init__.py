"""Compiled twins of the functions that touch every point. The NumPy forms define them.

Arithmetic stands in loops of its own, which become vector instructions. A loop keeps what passes a
test by writing it and then counting it, since a wrongly guessed branch costs more than its work.
Indices are unsigned where that spares a check for negative ones.
"""

from soekf_tracker.sensing.kernels.clustering import cluster
from soekf_tracker.sensing.kernels.ground import ground_heights, standing
from soekf_tracker.sensing.kernels.landmarks import align, patches
from soekf_tracker.sensing.kernels.placing import place_columns
from soekf_tracker.sensing.kernels.rays import cast, look_back, without_edges, without_rain
from soekf_tracker.sensing.kernels.thinning import pool

__all__ = [
    'align',
    'cast',
    'cluster',
    'ground_heights',
    'look_back',
    'patches',
    'place_columns',
    'pool',
    'standing',
    'without_edges',
    'without_rain',
]
