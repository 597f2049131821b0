"""What a setting takes, and the check of a value against that."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

LIST_TEXT = re.compile(r'\s*\[.*\]\s*')
SHORT_BOOLEANS = {'y': True, 'n': False}  # ROS reads these too; PyYAML leaves them as text.


class SettingsError(ValueError):
    """A setting that cannot be used. The text names the key and what it takes."""


@dataclass(frozen=True)
class Rule:
    """What one setting means and takes."""

    default: Any  # It also gives the type, and a list's length unless it is empty.
    meaning: str
    unit: str = ''
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    live: bool = True  # whether it can change while the node runs

    @property
    def takes(self) -> str:
        if isinstance(self.default, bool):
            return 'true or false'
        if self.limits is None:
            return ' or '.join(self.choices) or 'text'
        kind = 'a whole number' if isinstance(self.default, int) else 'a number'
        if isinstance(self.default, tuple):
            kind = f'{len(self.default)} numbers' if self.default else 'one flat list of numbers'
        return f'{kind} from {self.limits[0]:g} to {self.limits[1]:g} {self.unit}'.rstrip()

    def check(self, key: str, value: Any) -> Any:
        """Return the value in the setting's own type."""
        try:
            return self._convert(value, self.default)
        except (TypeError, ValueError, OverflowError):
            raise SettingsError(f'{key} is {value!r}, but takes {self.takes}') from None

    def _convert(self, value: Any, like: Any) -> Any:
        if isinstance(like, tuple) and isinstance(value, str) and LIST_TEXT.fullmatch(value):
            # `ros2 param set` sends a list as text if it mixes whole numbers with others.
            value = value.strip()[1:-1].split(',')
        if isinstance(like, tuple) and not isinstance(value, str | Mapping):
            numbers = tuple(self._convert(item, 0.0) for item in value)
            if like and len(numbers) != len(like):
                raise ValueError
            return numbers
        if self.limits is None:
            if isinstance(value, str) and self.choices:
                value = {choice.lower(): choice for choice in self.choices}.get(value.lower())
            elif isinstance(value, str) and isinstance(like, bool):
                value = SHORT_BOOLEANS.get(value.lower())
            if isinstance(value, type(like)) and value in (self.choices or (value,)):
                return value
        elif not isinstance(value, bool):
            number = float(value)
            if self.limits[0] <= number <= self.limits[1] and type(like)(number) == number:
                return type(like)(number)
        raise ValueError


def setting(default: Any, *description: Any, **options: Any) -> Any:
    return field(default=default, metadata={'rule': Rule(default, *description, **options)})
