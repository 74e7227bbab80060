"""The options of a build, as a problem file and the command line both spell them."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from certrom._problem.files.document import Table, as_flag, as_integer, as_number, as_text

_NAMED_STABILITY = ("auto", "min-theta", "scm")


def _as_word(value: object, place: str) -> str:
    return as_text(value, place).lower().replace("_", "-")


def _as_stability(value: object, place: str) -> str | float:
    if not isinstance(value, str):
        return as_number(value, place)
    return word if (word := _as_word(value, place)) in _NAMED_STABILITY else value


def _as_test_space(value: object, place: str) -> str | dict[str, Any]:
    """A name, or the arguments of InverseInterpolation."""
    if not isinstance(value, dict):
        word = _as_word(value, place)
        return {} if word == "inverse-interpolation" else word
    converters = {"points": _as_count_or_word, "sketch": as_integer, "nonnegative": as_flag}
    table = Table(value, place, converters)
    return {key: converters[key](entry, table.at(key)) for key, entry in table.entries.items()}


def as_named_numbers(value: object, place: str) -> Any:
    """A number, a list of them, or a table by name, which a flag writes as "a=1e-3,b=0.01"."""
    if isinstance(value, str) and "=" in value:
        # A comma that is followed by no name is a decimal one.
        pairs = (each.rpartition("=") for each in re.split(r"[,;](?=[^,;=]*=)", value))
        value = {name.strip(): number for name, _, number in pairs}
    if isinstance(value, list):
        return [as_named_numbers(each, f"{place}[{i}]") for i, each in enumerate(value)]
    if not isinstance(value, dict):
        return as_number(value, place)
    amounts: dict[str, Any] = {}
    for name, entry in value.items():  # TOML reads the key OUTPUT.INPUT as a table in a table
        amount = as_named_numbers(entry, f"{place}.{name}")
        is_table = isinstance(amount, dict)
        amounts |= {f"{name}.{k}": v for k, v in amount.items()} if is_table else {name: amount}
    return amounts


def _as_count_or_word(value: object, place: str) -> int | str:
    is_word = isinstance(value, str) and value.isalpha()
    return _as_word(value, place) if is_word else as_integer(value, place)


def _as_ratings(value: object, place: str) -> Any:
    """As a tolerance, but a flag may also list them, as "2,2,5" or "0,5;2"."""
    if isinstance(value, str) and "=" not in value and re.search("[,;]", value):
        value = value.split(";" if ";" in value else ",")
    return as_named_numbers(value, place)


# Each is a keyword of reduce, which checks the values that these functions only convert.
OPTIONS: dict[str, tuple[Callable[[Any, str], Any], str]] = {
    "rtol": (
        as_named_numbers,
        "relative tolerance of the bound (default 1e-4; 1e-2 in time), or NAME=X,NAME=X",
    ),
    "atol": (as_named_numbers, "absolute tolerance of the bound (default 0), or NAME=X,NAME=X"),
    "per_output": (as_flag, "true: ask the tolerance of each output, not of their norm"),
    "method": (_as_word, "auto, primal, dual, primal-dual or saddle-point"),
    "form": (_as_word, "auto, galerkin or general"),
    "test_space": (_as_test_space, "auto, galerkin, minimal-residual or inverse-interpolation"),
    "estimator": (_as_word, "auto, residual, energy, surrogate, randomized or sampled"),
    "failure_probability": (as_number, "of the randomized estimator"),
    "stability": (_as_stability, "auto, min-theta, scm, or your own lower bound as a coefficient"),
    "solver": (_as_word, "auto, splu, cholmod or rslab"),
    "snapshots": (_as_word, "auto, direct or iterative"),
    "schedule": (_as_word, "auto, simultaneous, alternate or separate"),
    "enrichment": (_as_word, "auto, partial or full"),
    "training": (as_integer, "number of training points"),
    "round_size": (as_integer, "points solved at before the next sweep"),
    "cells": (_as_count_or_word, "the most cells with a basis of their own, or auto (default 1)"),
    "tune": (as_flag, "true: spend more time on a cheaper model"),
    "max_size": (as_integer, "stop at this size of the model"),
    "max_factorizations": (as_integer, "stop after this many sparse factorisations"),
    "max_seconds": (as_number, "stop after this time"),
    "keep_basis": (as_flag, "true: keep the basis, so that the model can give the full field"),
    "rng": (as_integer, "the seed (default 0)"),
}
#: Those of reduce_transient, which also takes the shared ones.
TIME_OPTIONS: dict[str, tuple[Callable[[Any, str], Any], str]] = {
    "min_step": (as_number, "build a transient model, for inputs that are held this long"),
    "ratings": (_as_ratings, "its largest inputs (default 1): X, X,X,... or NAME=X,NAME=X"),
}
SHARED_OPTIONS = {"rtol", "atol", "solver", "training", "round_size", "rng"}
SHARED_OPTIONS |= {"max_size", "max_factorizations", "max_seconds"}
ALL_OPTIONS = OPTIONS | TIME_OPTIONS


def read_options(value: object) -> dict[str, Any]:
    table = Table(value, "options", ALL_OPTIONS)
    return {key: ALL_OPTIONS[key][0](entry, table.at(key)) for key, entry in table.entries.items()}
