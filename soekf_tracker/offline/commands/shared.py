"""What `soekf track` and `soekf inspect` share: how their options are read."""

from argparse import Namespace

from soekf_tracker.offline.choices import Asked
from soekf_tracker.settings.files import parse_assignment


def asked_by(options: Namespace) -> Asked:
    overrides = dict(parse_assignment(text, '=') for text in options.param)
    return Asked(options.bag, options.config, ','.join(options.topic), overrides, options.rate)
