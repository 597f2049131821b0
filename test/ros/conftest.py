import itertools
import os

import pytest

# Set before any DDS starts, whoever runs the tests.
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
if os.environ.get('ROS_DISTRO') == 'humble':
    os.environ['ROS_LOCALHOST_ONLY'] = '1'
for name in ('ROS_STATIC_PEERS', 'ROS_DISCOVERY_SERVER'):
    os.environ.pop(name, None)
NUMBERS = itertools.count(os.getpid())


@pytest.fixture
def live(tmp_path):
    from live import Live

    session = Live(tmp_path, domain=20 + next(NUMBERS) % 80)
    yield session
    session.close()
    assert 'Traceback' not in session.log
