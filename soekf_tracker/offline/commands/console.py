"""What the commands show on standard error. Only a terminal gets the progress bar."""

import sys

from tqdm import tqdm


def printable(text: str) -> str:
    """Blank out control characters, so that text from a bag cannot steer the terminal."""
    return ''.join(letter if letter.isprintable() else ' ' for letter in text)


def say(line: str, *details: str) -> None:
    tqdm.write('\n  '.join(map(printable, (line, *details))), file=sys.stderr)


def warn(text: str) -> None:
    say(*f'warning: {text}'.splitlines())


class ProgressBar:
    """A bar, and under it the latest warning, for which a long run should not have to end."""

    def __init__(self) -> None:
        self._bar = tqdm(unit=' frames', leave=False, disable=None)
        self._warning = tqdm(bar_format='{desc}', leave=False, disable=None)

    def advance(self, total: int) -> None:
        self._bar.total = total
        self._bar.update()

    def show_warning(self, text: str) -> None:
        self._warning.set_description_str(printable(f'warning: {text}'))

    def close(self) -> None:
        self._warning.close()
        self._bar.close()
