"""pip installs the library and the `soekf` command, without ROS. setup.cfg describes them."""

from setuptools import setup

setup()
