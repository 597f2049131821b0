import fcntl
import itertools
import os
import tempfile
from pathlib import Path

import pytest

# Set before any DDS starts, whoever runs the tests.
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
if os.environ.get('ROS_DISTRO') == 'humble':
    os.environ['ROS_LOCALHOST_ONLY'] = '1'
for name in ('ROS_STATIC_PEERS', 'ROS_DISCOVERY_SERVER'):
    os.environ.pop(name, None)
NUMBERS = itertools.count(os.getpid())


@pytest.fixture
def domain():
    """Hold a DDS domain that no other test run on this machine is using."""
    for number in (20 + count % 80 for count in NUMBERS):
        with Path(tempfile.gettempdir(), f'soekf-domain-{os.getuid()}-{number}').open('w') as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield number
            return


@pytest.fixture
def live(tmp_path, domain):
    from live import Live

    session = Live(tmp_path, domain)
    yield session
    session.close()
    assert 'Traceback' not in session.log
