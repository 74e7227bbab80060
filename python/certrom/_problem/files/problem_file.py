"""Reads a TOML problem file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

from certrom._errors import FileFormatError, InputError, InputTypeError
from certrom._model.atomic import as_path
from certrom._model.coefficients import expression
from certrom._model.parameters import ParameterSpace
from certrom._model.ranges import LogUniform, Normal, Range, Uniform
from certrom._problem.files.document import (
    MAX_NESTING,
    Table,
    as_list,
    as_number,
    as_text,
    parse_toml,
    wrong_value,
)
from certrom._problem.files.forming import Former
from certrom._problem.files.limits import describe_shape
from certrom._problem.files.loading import load
from certrom._problem.files.options import read_options
from certrom._problem.files.settling import settle
from certrom._problem.files.sources import Source, parse_source, source_table
from certrom._problem.matrices import is_symmetric
from certrom._problem.triangles import likely_halves, warn_of_half
from certrom._text.numbers import readings
from certrom._typing import Sparse

_REQUIRED_SUMS = ("operator", "rhs", "output")
SUMS = (*_REQUIRED_SUMS, "mass", "output_offset")
NAMES = ("output_names", "input_names")
PRODUCTS = ("inner_product", "output_product")
_KEYS = ("parameters", *SUMS, *PRODUCTS, *NAMES, "reference", "options")
_SCALES: dict[str, type[Uniform | LogUniform]] = {
    "linear": Uniform,
    "uniform": Uniform,
    "log": LogUniform,
    "logarithmic": LogUniform,
}
_UNKNOWN_AXES = {
    "operator": (0, 1),
    "mass": (0, 1),
    "rhs": (0,),
    "output": (1,),
    "inner_product": (0, 1),
    "output_product": (),
    "output_offset": (),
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
    document, lines = parse_toml(stream)
    table = Table(document, "", _KEYS)
    space = _parameters(table["parameters"], lines)
    arguments: dict[str, Any] = {"parameters": dict(space.ranges)}
    for key in (key for key in NAMES if key in table):
        names = [table[key]] if isinstance(table[key], str) else as_list(table[key], key)
        arguments[key] = [n if type(n) is str else as_text(n, "a name") for n in names]
    if "reference" in table:
        arguments["reference"] = _reference(table["reference"])
    options = read_options(table.entries.get("options", {}))
    terms = {role: list(_terms(table[role], role, space)) for role in _REQUIRED_SUMS}
    if "mass" in table:
        terms["mass"] = list(_terms(table["mass"], "mass", space))
    if "output_offset" in table:
        offset = _offset_terms(table["output_offset"], space)
        terms["output_offset"] = list(_terms(offset, "output_offset", space))
    for role in PRODUCTS:
        if role in table:
            terms[role] = [("1", parse_source(source_table(table[role], role)))]

    axes: dict[Source, tuple[int, ...]] = {}
    for role, pairs in terms.items():
        for _, source in pairs:
            axes |= _leaf_axes(source, _UNKNOWN_AXES[role])
    columns = (source for role in ("rhs", "output") for _, source in terms[role])
    vectors = {leaf for source in columns for leaf in source.unchanged_leaves()}
    former = Former(*settle(load(list(axes), folders), axes, vectors))
    size = None
    for role, pairs in terms.items():
        formed = []
        for coefficient, source in pairs:
            matrix = former.form(source)
            size = size or matrix.shape[0]
            formed.append((coefficient, _fitted(matrix, role, size, source)))
        arguments[role] = formed if role in SUMS else formed[0][1]
        if role in ("operator", "mass"):
            suspects: dict[Source, Any] = {}
            for (_, source), (_, matrix) in zip(pairs, formed, strict=True):
                suspects |= _suspects(source, matrix, former)
            for source in map([*suspects].__getitem__, likely_halves([*suspects.values()])):
                if not source.settles_mirror:
                    warn_of_half(source.label, "Give it mirror = {}")
    return arguments | {"mirror": "none"}, options


def _suspects(source: Source, matrix: Any, former: Former) -> dict[Source, Any]:
    """Where half a matrix may be: a term, the parts of a sum, or the K of a product Pᵀ K P."""
    if not source.parts or source.mirror or matrix.ndim == 1 or is_symmetric(matrix):
        return {source: matrix}
    is_sum = source.origin == "sum"
    found = {} if is_sum else {source: matrix}
    if source.origin != "stack":
        for part in source.parts if is_sum else source.parts[1:-1]:
            found |= _suspects(part, former.form(part), former)
    return found


def _parameters(value: object, lines: dict[str, int]) -> ParameterSpace:
    if not isinstance(value, dict):
        raise wrong_value("parameters", value, "a table, with a line for each: k = [1, 5]")
    ranges: dict[str, Range] = {}
    entries = list(_dotted(value))
    if all(f"parameters.{name}" in lines for name, _ in entries):
        entries.sort(key=lambda entry: lines[f"parameters.{entry[0]}"])
    for name, entry in entries:
        place = f"parameters.{name}"
        if isinstance(entry, list) and len(entry) == 2:
            entry = {"low": entry[0], "high": entry[1]}
        if not isinstance(entry, dict):
            needed = (
                '[low, high], { low = ..., high = ..., scale = "log" } or { mean = ..., std = ... }'
                ", with decimal points"
            )
            if name in _KEYS:
                needed += f". If it is the problem's {name}, put it above the first [table]"
            raise wrong_value(place, entry, needed)
        try:
            ranges[name] = _range(entry, place)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return ParameterSpace(ranges)


def _dotted(table: dict[str, Any], depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Its entries, under their whole names: TOML takes ``wall.k`` for a table within a table."""
    for name, entry in table.items():
        is_group = isinstance(entry, dict) and entry and depth < MAX_NESTING
        if is_group and all(isinstance(each, list | dict) for each in entry.values()):
            yield from ((f"{name}.{rest}", each) for rest, each in _dotted(entry, depth + 1))
        else:
            yield name, entry


def _range(entry: dict[str, Any], place: str) -> Range:
    table = Table(entry, place, ("low", "high", "scale", "mean", "std"))
    if "mean" in table or "std" in table:
        if any(key in table for key in ("low", "high", "scale")):
            raise FileFormatError(f"{place} is normal, so it takes only mean and std.")
        return Normal(table.number("mean"), table.number("std"))
    scale = _SCALES[table.word("scale", _SCALES) or "linear"]
    return scale(table.number("low"), table.number("high"))


def _offset_terms(value: object, space: ParameterSpace) -> object:
    """A number, or a string that names no file, is the coefficient of 1 for every output."""
    if isinstance(value, str) and not readings(value):
        try:
            expression(value, space.names, "output_offset")
        except InputError:
            if re.search(r"\.[a-zA-Z]", value):
                return value
            raise
    return value if isinstance(value, dict | list) else {"coefficient": value, "values": [1]}


def _reference(value: object) -> dict[str, float]:
    if not isinstance(value, dict):
        raise wrong_value("reference", value, "a table with a value for each parameter")
    found: dict[str, float] = {}
    pending = list(value.items())
    for name, entry in pending:
        if isinstance(entry, dict) and entry:  # a name with a dot
            pending += [(f"{name}.{rest}", each) for rest, each in entry.items()]
        else:
            found[name] = as_number(entry, f"reference.{name}")
    return found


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
    if role == "output_offset":  # Problem knows the number of outputs
        return matrix.toarray().squeeze() if 1 in shape else matrix
    if role == "mass" and sorted(shape) == [1, size] and size > 1:  # its diagonal
        return matrix.toarray().ravel()
    if role == "rhs" and source.nodes and not source.transpose and shape[1] == size:
        return matrix.T
    if role in ("rhs", "output") and sorted(shape) == [1, size]:
        return matrix.reshape((size, 1) if role == "rhs" else (1, size))
    if role in ("rhs", "output"):
        (axis,) = _UNKNOWN_AXES[role]
        if shape[axis] == size:
            return matrix
        needed = f"have {size} {('rows', 'columns')[axis]}"
        needed += ". Add transpose = true" * (size in shape)
    elif shape == (size, size):
        return matrix
    else:
        needed = f"be {size} x {size}"
    raise FileFormatError(f"{source.label} is {describe_shape(shape)}, but must {needed}.")
