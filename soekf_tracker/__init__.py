"""Track extended objects as ellipses with Yang and Baum's second-order EKF.

The names in `__all__` are the public interface; the modules behind them may change. They load
on first use, so that importing `soekf_tracker.msg` stays cheap.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from soekf_tracker.filter.metrics import d_eot, gaussian_wasserstein, gospa
    from soekf_tracker.filter.motion import constant_velocity_model, predict, static_model
    from soekf_tracker.filter.soekf import interleave, update
    from soekf_tracker.offline.run import track_bag
    from soekf_tracker.outputs.smoothing import SmoothingPipeline
    from soekf_tracker.pipeline import Pipeline
    from soekf_tracker.settings.files import load_settings
    from soekf_tracker.tracking.estimate import Estimate

__version__ = '0.4.0'
__all__ = [
    'Estimate',
    'Pipeline',
    'SmoothingPipeline',
    'constant_velocity_model',
    'd_eot',
    'gaussian_wasserstein',
    'gospa',
    'interleave',
    'load_settings',
    'predict',
    'static_model',
    'track_bag',
    'update',
]
_MODULES = (
    *('filter.soekf', 'filter.motion', 'filter.metrics'),
    *('settings.files', 'pipeline', 'outputs.smoothing', 'offline.run'),
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for path in _MODULES:
            module = importlib.import_module(f'{__name__}.{path}')
            if hasattr(module, name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f'module {__name__!r} has no attribute {name!r}')


def __dir__() -> list[str]:
    return __all__
