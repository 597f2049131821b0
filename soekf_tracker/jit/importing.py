"""Import Numba: the package's private copy if the build installed one, or else the system's."""

import functools
import os
import sys
from pathlib import Path

# Numba's extension interface changes at times, so only these releases are installed; see setup.cfg.
OLDEST, NEWEST = (0, 55), (0, 68)
PRIVATE_COPY = Path(__file__).parent.parent / 'third_party'
SWITCHES = 'SOEKF_NO_NUMBA', 'NUMBA_DISABLE_JIT'


def is_switched_off() -> bool:
    return any(os.environ.get(name, '0') != '0' for name in SWITCHES)


@functools.cache
def why_no_numba() -> str:
    """Import it and return '', or return the reason why not."""
    if is_switched_off():
        return 'Numba is switched off'
    coverage = sys.modules.get('coverage')
    # Numba fails to import beside coverage 7.4, which ROS's test tools bring.
    sys.modules['coverage'] = None  # type: ignore[assignment]
    sys.path.insert(0, str(PRIVATE_COPY))
    try:
        import numba  # noqa: F401
    except Exception as error:  # Beside the wrong NumPy it raises more than ImportError.
        return f'Numba does not import ({error})'
    finally:
        sys.path.remove(str(PRIVATE_COPY))
        del sys.modules['coverage']
        if coverage:
            sys.modules['coverage'] = coverage
    return ''
