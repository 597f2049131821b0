"""What `soekf track` and `soekf inspect` share: their options, and safe text for a terminal."""

from argparse import Namespace

from soekf_tracker.offline.choices import Asked
from soekf_tracker.settings.files import parse_assignment


def asked_by(options: Namespace) -> Asked:
    overrides = dict(parse_assignment(text, '=') for text in options.param)
    return Asked(options.bag, options.config, ','.join(options.topic), overrides, options.rate)


def printable(text: str) -> str:
    """Blank out control characters, so that text from a bag cannot steer the terminal."""
    return ''.join(letter if letter.isprintable() else ' ' for letter in text)
