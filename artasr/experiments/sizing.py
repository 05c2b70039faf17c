"""Defaults that follow the size of the corpus.

A config's `by_hours` has the shape of the config itself. Where that has a value, it has steps: pairs of a number of
hours and the value from there on. The config's own value is the one for an hour of speech. If it is any other, somebody
has chosen it, and it stays.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from artasr.data.corpus import Utterance
from artasr.errors import InputError
from artasr.experiments.configs import Config, flattened, with_values
from artasr.values import is_number

logger = logging.getLogger(__name__)

_USUAL_HOURS = 1
_MOST_MEASURED = 300  # recordings, from which the others' lengths are estimated


def without_steps_for(config: Config, chosen: Iterable[str]) -> Config:
    """Drop the steps of these dotted keys, so that they keep their values even if those are the usual ones."""
    fixed = [key for key in chosen if f"by_hours.{key}" in flattened(config)]
    return with_values(config, {f"by_hours.{key}": None for key in fixed})


def check_steps(config: Config) -> None:
    for part in _parts(config).values():
        _changes(part, _USUAL_HOURS)


def has_steps(config: Config) -> bool:
    return any(part.get("by_hours") for part in _parts(config).values())


def _parts(config: Config) -> dict[str, Config]:
    """Give the run's config and its members', by the start of their keys. The run's by_hours=null holds for all."""
    members = {} if config.get("by_hours") is None else config["rescoring"]["members"]
    return {"": config} | {f"rescoring.members.{name}.": member for name, member in members.items() if member}


def hours_of(utterances: Sequence[Utterance]) -> float:
    seconds = []
    for utterance in utterances[:: len(utterances) // _MOST_MEASURED + 1]:
        with suppress(InputError):  # reported when it is read
            seconds.append(utterance.seconds())
    return sum(seconds) / max(len(seconds), 1) * len(utterances) / 3600


def sized(config: Config, hours: float) -> tuple[Config, dict[str, Any]]:
    """Give the config for so many hours of training speech, and the values that differ from its own by dotted key."""
    changes = {
        start + key: value
        for start, part in _parts(config).items()
        for key, value in _changes(part, hours).items()
    }
    if changes:
        logger.info(
            "for %.1f hours of speech: %s",
            hours,
            " ".join(f"{key}={value}" for key, value in changes.items()),
        )
    return with_values(config, changes), changes


def _changes(config: Config, hours: float) -> dict[str, Any]:
    tables = config.get("by_hours") or {}
    if not isinstance(tables, Mapping):
        raise InputError(f"by_hours must be a group of settings, or null, got {tables!r}")
    values, changes = flattened(config), {}
    for key, steps in flattened(tables).items():
        if steps is None:
            continue
        if not (isinstance(steps, list) and steps and all(map(_is_step, steps))):
            raise InputError(
                f"by_hours.{key} must list pairs of hours and a value, like [[0,3],[2,10]]; got {steps!r}"
            )
        if key in values and values[key] == _at(steps, _USUAL_HOURS) != _at(steps, hours):
            changes[key] = _at(steps, hours)
    return changes


def _is_step(step: Any) -> bool:
    return isinstance(step, list) and len(step) == 2 and is_number(step[0])


def _at(steps: list[list[Any]], hours: float) -> Any:
    (_, first), *later = sorted(steps, key=lambda step: step[0])
    return [first, *(value for start, value in later if start <= hours)][-1]
