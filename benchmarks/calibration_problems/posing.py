"""What the families share: random draws, and a case file made from a few mappings."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

import cases
from fdsolver import Problem

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# What a user types before knowing better.
FIRST_CELLS = (8, 12, 16, 20, 24, 30, 32, 40, 50, 64)


@dataclass(frozen=True)
class Posed:
    """A problem, what is asked of it, and the `true` value of each of its probes, which `formula` gave."""

    problem: Problem
    true: dict[str, float]
    tolerance: float
    order: int
    formula: Callable[..., float]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def axis(rng: Generator, start: float, stop: float, most: int = 64, **more: Any) -> dict[str, Any]:
    return {"from": start, "to": stop, "cells": int(rng.choice([n for n in FIRST_CELLS if n <= most])), **more}


def pose(
    rng: Generator,
    tables: Mapping[str, Any],
    places: Sequence[Mapping[str, Any]],
    true: Callable[..., float],
    tightest: float = 1e-6,
) -> Posed:
    """The case with these `tables` and a probe at each of `places`, where its answer is `true(**place)`."""
    text = "\n".join(f"{key} = {_toml(value)}" for key, value in {"format": 1, **tables}.items())
    text += f"\nprobes = {_toml(named(places))}"
    return ask(rng, cases.from_text(text).problem(), true, tightest)


def named(places: Sequence[Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    return {f"p{number}": place for number, place in enumerate(places)}


def ask(rng: Generator, problem: Problem, true: Callable[..., float], tightest: float = 1e-6) -> Posed:
    """Draw the tolerance and the order. Order 2 is not asked for more than it can give in a second or so."""
    tolerance = float(rng.choice([each for each in TOLERANCES if each >= tightest]))
    modest = tolerance >= (1e-4 if len(problem.grid.names) == 1 else 1e-2)
    order = int(rng.choice([4, 4, 4, 4, 6, 2 if modest else 4]))
    values = {name: float(true(**place)) for name, place in problem.probes.items()}
    return Posed(problem, values, tolerance, order, true)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(part)}" for key, part in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)
