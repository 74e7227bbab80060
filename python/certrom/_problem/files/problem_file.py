"""Reads a TOML problem file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

from certrom._errors import FileFormatError, InputError, InputTypeError
from certrom._model.atomic import as_path
from certrom._model.coefficients import expression
from certrom._model.parameters import LogUniform, ParameterSpace, Uniform
from certrom._problem.files.document import (
    Table,
    as_list,
    as_number,
    as_text,
    parse_toml,
    wrong_value,
)
from certrom._problem.files.forming import Former
from certrom._problem.files.limits import describe_shape
from certrom._problem.files.loading import load, settle
from certrom._problem.files.options import read_options
from certrom._problem.files.sources import Source, parse_source, source_table
from certrom._text.numbers import readings
from certrom._typing import Sparse

SUMS = ("operator", "rhs", "output")
PRODUCTS = ("inner_product", "output_product")
_KEYS = ("parameters", *SUMS, *PRODUCTS, "output_names", "reference", "options")
_SCALES: dict[str, type[Uniform | LogUniform]] = {
    "linear": Uniform,
    "uniform": Uniform,
    "log": LogUniform,
    "logarithmic": LogUniform,
}
_UNKNOWN_AXES = {
    "operator": (0, 1),
    "rhs": (0,),
    "output": (1,),
    "inner_product": (0, 1),
    "output_product": (),
}


_Problem = TypeVar("_Problem")


def problem_from_file(
    construct: Callable[..., _Problem],
    path: str | os.PathLike[str],
    data: str | os.PathLike[str] | None,
) -> tuple[_Problem, dict[str, Any]]:
    """The problem, made by ``construct`` (the class Problem), and the file's options of reduce."""
    path = Path(as_path(path))
    folders = [path.parent, *map(Path, filter(None, [os.environ.get("CERTROM_DATA")]))]
    if data is not None:
        folders = [Path(as_path(data)), path.parent]
    with path.open("rb") as stream:
        try:
            arguments, options = read_problem(stream, folders)
            return construct(**arguments), options
        except (FileFormatError, InputError, InputTypeError) as error:
            raise type(error)(f"{path}: {error}") from None


def read_problem(stream: IO[bytes], folders: list[Path]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of Problem, and the options. The text is checked before any matrix is read."""
    table = Table(parse_toml(stream), "", _KEYS)
    space = _parameters(table["parameters"])
    arguments: dict[str, Any] = {"parameters": dict(space.ranges)}
    if "output_names" in table:
        names = table["output_names"]
        names = [names] if isinstance(names, str) else as_list(names, "output_names")
        arguments["output_names"] = [n if type(n) is str else as_text(n, "a name") for n in names]
    if "reference" in table:
        arguments["reference"] = _reference(table["reference"])
    options = read_options(table.entries.get("options", {}))
    terms = {role: list(_terms(table[role], role, space)) for role in SUMS}
    for role in PRODUCTS:
        if role in table:
            terms[role] = [("1", parse_source(source_table(table[role], role)))]

    axes: dict[Source, tuple[int, ...]] = {}
    for role, pairs in terms.items():
        for _, source in pairs:
            axes |= _leaf_axes(source, _UNKNOWN_AXES[role])
    former = Former(*settle(load(list(axes), folders), axes))
    size = None
    for role, pairs in terms.items():
        formed = []
        for coefficient, source in pairs:
            matrix = former.form(source)
            size = size or matrix.shape[0]
            formed.append((coefficient, _fitted(matrix, role, size, source)))
        arguments[role] = formed if role in SUMS else formed[0][1]
    return arguments, options


def _parameters(value: object) -> ParameterSpace:
    if not isinstance(value, dict):
        raise wrong_value("parameters", value, "a table, with a line for each: k = [1, 5]")
    ranges = {}
    for name, entry in value.items():
        place = f"parameters.{name}"
        if isinstance(entry, list) and len(entry) == 2:
            entry = {"low": entry[0], "high": entry[1]}
        if not isinstance(entry, dict):
            needed = '[low, high] or { low = ..., high = ..., scale = "log" }, with decimal points'
            if name in _KEYS:
                needed += f". If it is the problem's {name}, put it above the first [table]"
            raise wrong_value(place, entry, needed)
        table = Table(entry, place, ("low", "high", "scale"))
        scale = _SCALES[table.word("scale", _SCALES) or "linear"]
        try:
            ranges[name] = scale(table.number("low"), table.number("high"))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return ParameterSpace(ranges)


def _reference(value: object) -> dict[str, float]:
    if not isinstance(value, dict):
        raise wrong_value("reference", value, "a table with a value for each parameter")
    return {name: as_number(entry, f"reference.{name}") for name, entry in value.items()}


def _terms(value: Any, role: str, space: ParameterSpace) -> Iterator[tuple[str, Source]]:
    is_sum = isinstance(value, list) and any(isinstance(item, dict) for item in value)
    for index, item in enumerate(value if is_sum else [value]):
        table = source_table(item, f"{role}[{index}]" if is_sum else role, ("coefficient",))
        coefficient = table.entries.get("coefficient", 1)
        if isinstance(coefficient, str) and "," in coefficient and readings(coefficient):
            coefficient = as_number(coefficient, table.at("coefficient"))
        if type(coefficient) not in (str, int, float):
            raise wrong_value(table.at("coefficient"), coefficient, "a number or an expression")
        yield expression(coefficient, space.names, table.place), parse_source(table)


def _leaf_axes(source: Source, axes: tuple[int, ...]) -> dict[Source, tuple[int, ...]]:
    """The axes of each leaf that run over the unknowns, given those of ``source``."""
    if source.transpose:
        axes = tuple(1 - axis for axis in axes)
    if source.origin in ("file", "values"):
        return {source: axes}
    found: dict[Source, tuple[int, ...]] = {}
    for part in source.parts:
        of_part = axes
        if source.origin == "product":  # whose inner axes are taken to run over the unknowns too
            outer = (part is source.parts[0], part is source.parts[-1])
            of_part = tuple(axis for axis in (0, 1) if axis in axes or not outer[axis])
        found |= _leaf_axes(part, of_part)
    return found


def _fitted(matrix: Sparse, role: str, size: int, source: Source) -> Any:
    """Turn a vector the way that its role needs, and check the shape."""
    shape = matrix.shape
    if role == "output_product":
        return matrix.toarray().ravel() if 1 in shape else matrix
    if role in ("rhs", "output") and sorted(shape) == [1, size]:
        return matrix.reshape((size, 1) if role == "rhs" else (1, size))
    if role == "output":
        if shape[1] == size:
            return matrix
        needed = f"have {size} columns" + ". Add transpose = true" * (shape[0] == size)
    elif role == "rhs":
        needed = f"be a vector of {size} entries"
        if size in shape:
            needed += f". Choose one load, as with {'columns' if shape[0] == size else 'rows'} = 1"
    elif shape == (size, size):
        return matrix
    else:
        needed = f"be {size} x {size}"
    raise FileFormatError(f"{source.label} is {describe_shape(shape)}, but must {needed}.")
