"""Types for settings. Each says which values it takes, so that a wrong one is refused before any work begins.

They are ordinary `int`, `float` and so on to Python. They are checked where a config becomes settings.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from artasr.errors import InputError


class WrongValue(InputError):
    """A value breaks its rule. `key` is its place below the setting that was being checked, if it has one."""

    def __init__(self, expected: str, value: Any, key: str = "") -> None:
        super().__init__(f"{key} must be {expected}, got {value!r}")
        self.expected, self.value, self.key = expected, value, key


@dataclass(frozen=True)
class Rule:
    """For `Annotated`: a test of a value, and the words that complete "It must be"."""

    expected: str
    holds: Callable[[Any], bool]

    def check(self, value: Any) -> Any:
        if not self.holds(value):
            raise WrongValue(self.expected, value)
        return value

    def __get_pydantic_core_schema__(self, *_: Any) -> Any:
        from pydantic_core import (
            core_schema,  # loading a checkpoint checks no settings, and need not import it
        )

        return core_schema.no_info_plain_validator_function(self.check)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value == value


def whole_number_from(lowest: int) -> Rule:
    return Rule(f"a whole number from {lowest} up", lambda value: type(value) is int and value >= lowest)


def number_from(lowest: float) -> Rule:
    return Rule(f"a number from {lowest} up", lambda value: is_number(value) and value >= lowest)


def one_of(*choices: str) -> Rule:
    return Rule(f"one of {', '.join(choices)}", lambda value: value in choices)


def list_of(item: Rule, expected: str, fewest: int = 0) -> Rule:
    return Rule(
        expected,
        lambda value: isinstance(value, list) and len(value) >= fewest and all(map(item.holds, value)),
    )


def _text(expected: str) -> Rule:
    return Rule(expected, lambda value: isinstance(value, str) and value != "")


Count = Annotated[int, whole_number_from(0)]
Size = Annotated[int, whole_number_from(1)]
Number = Annotated[float, Rule("a number", is_number)]
Amount = Annotated[float, number_from(0)]
Positive = Annotated[float, Rule("a number above 0", lambda value: is_number(value) and value > 0)]
Share = Annotated[float, Rule("at least 0 and below 1", lambda value: is_number(value) and 0 <= value < 1)]
UnitInterval = Annotated[float, Rule("from 0 to 1", lambda value: is_number(value) and 0 <= value <= 1)]
Switch = Annotated[bool, Rule("true or false", lambda value: isinstance(value, bool))]
PathName = Annotated[str, _text("a path")]
Name = Annotated[str, _text("a name")]
Names = Annotated[Sequence[str], list_of(_text(""), "a list of texts in quotes")]
Amounts = Annotated[Sequence[float], list_of(number_from(0), "a list of numbers, like [1,2]")]
Counts = Annotated[Sequence[int], list_of(whole_number_from(0), "a list of whole numbers, like [1,2]")]
