"""Triplets under a heading of their own, as FreeFEM, hypre and PETSc print them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from certrom._errors import FileFormatError
from certrom._problem.files.entries import check_count, mirrored
from certrom._problem.files.grid import PADDING, is_filler, read_grid, read_words, words_of
from certrom._problem.files.limits import Matrix, as_matrix, check_shape
from certrom._problem.files.plain import as_triplets
from certrom._text.decoding import excerpt

_FREEFEM = re.compile(r"#\s*(HashMatrix Matrix|Sparse Matrix \(Morse\))", re.IGNORECASE)
_COMPLEX = re.compile(r"\(([^(),]+),([^(),]+)\)")
_OPENING = re.compile(r"(\w+)\s*=\s*\[")
_SIZE = re.compile(r"%\s*Size\s*=\s*([0-9]{1,18})\s+([0-9]{1,18})")
_SOME_PROCESSES = (
    "it holds the rows of only some processes. Join the files of all: cat A.0* > A.txt"
)


def _counts(line: str) -> list[int]:
    """The numbers of a line that holds nothing but a few counts; else none."""
    words = words_of(line[:200])
    return list(map(int, words)) if all(re.fullmatch(r"[0-9]{1,18}", w) for w in words) else []


def _data(top: Sequence[str]) -> list[str]:
    return [line for line in top if not is_filler(line)]


def is_freefem(top: Sequence[str]) -> bool:
    return any(_FREEFEM.match(line.lstrip(PADDING)) for line in top)


def read_freefem(lines: Iterator[str], decimal: str | None) -> Matrix:
    is_morse, skipped, line = False, 0, ""
    for line in lines:
        skipped, is_morse = skipped + 1, is_morse or "(morse)" in line.lower()
        if not is_filler(line):
            break
    if len(sizes := _counts(line)) < (4 if is_morse else 5):
        raise FileFormatError(f"line {skipped} should give its sizes, but it is {excerpt(line)}.")
    count, is_half, base = (sizes[3], sizes[2], 1) if is_morse else sizes[2:5]
    check_shape(shape := (sizes[0], sizes[1]))
    if base > 1 or (is_half and shape[0] != shape[1]):
        raise FileFormatError(f"the sizes in line {skipped} contradict each other.")
    parts = (_COMPLEX.sub(r"\1 \2", line) for line in lines)
    grid = read_grid(parts, skipped=skipped, width=None, decimal=decimal)
    check_count(len(grid), count)
    matrix = as_triplets(grid).matrix(base, shape)
    return mirrored(matrix, "hermitian" if is_half == 2 else "symmetric") if is_half else matrix


def is_freefem_vector(top: Sequence[str]) -> bool:
    """Its length, and then five numbers a line."""
    lines = _data(top)
    sizes = _counts(lines[0]) if len(lines) > 1 else []
    is_spaced = len(sizes) == 1 and lines[1].strip().count("\t") == min(sizes[0], 5) - 1 > 0
    return is_spaced and len(words_of(lines[1])) == min(sizes[0], 5)


def read_freefem_vector(lines: Iterator[str], decimal: str | None) -> Matrix:
    count, *words = chain.from_iterable(words_of(line) for line in lines if not is_filler(line))
    check_count(len(words), int(count))
    return as_matrix(read_words(words, decimal))


def _limits(line: str) -> list[int]:
    """The first and last row and column of one process, if the line gives those."""
    found = _counts(line) if "." not in line else []
    return found if len(found) == 4 and found[0] <= found[1] and found[2] <= found[3] else []


def is_hypre(top: Sequence[str]) -> bool:
    lines = _data(top)
    return len(lines) > 1 and bool(_limits(lines[0])) and len(lines[1].split()) == 3


def read_hypre(lines: Iterator[str], decimal: str | None) -> Matrix:
    """The file of a single process, or those of all of them joined."""
    parts: list[list[int]] = []

    def entries() -> Iterator[str]:
        for line in lines:
            if limits := _limits(line):
                parts.append(limits)
            yield "" if limits else line

    triplets = as_triplets(read_grid(entries(), skipped=0, width=3, decimal=decimal))
    starts, ends, _, last_columns = np.array(sorted(parts)).T
    base = min(1, int(starts[0]))
    check_shape(shape := (int(ends[-1]) + 1 - base, int(last_columns.max()) + 1 - base))
    is_whole = starts[0] == base and (starts[1:] == ends[:-1] + 1).all()
    if not is_whole or np.greater(triplets.extent(base), shape).any():
        raise FileFormatError(_SOME_PROCESSES)
    return triplets.matrix(base, shape)


def without_hypre_limits(pairs: Matrix, size: int) -> Matrix:
    """Lines of index and value. In hypre's, a first and a last index head each process's part."""
    heads, at = [], 0
    while at < len(pairs):
        first, last = pairs[at].real
        count = int(np.clip(last - first + 1, 0, len(pairs)))
        indices = pairs[at + 1 : at + 1 + count, 0]
        if last != first + count - 1 or not np.array_equal(indices, first + np.arange(count)):
            return pairs
        heads.append(at)
        at += 1 + count
    if len(pairs) - len(heads) not in (0, size):
        raise FileFormatError(_SOME_PROCESSES)
    return np.delete(pairs, heads, axis=0) if len(heads) < len(pairs) else pairs


def is_petsc_script(top: Sequence[str]) -> bool:
    return any(_OPENING.fullmatch(line[:200].strip(PADDING)) for line in top)


def read_petsc_script(lines: Iterator[str], decimal: str | None) -> Matrix:
    """One array of a MATLAB script. It holds triplets if the script hands it to spconvert."""
    shape, skipped, after = None, 0, None
    for line in lines:
        skipped += 1
        if size := _SIZE.match(line.lstrip(PADDING)):
            check_shape(shape := (int(size[1]), int(size[2])))
        if _OPENING.fullmatch(line[:200].strip(PADDING)):
            break

    def rows() -> Iterator[str]:
        nonlocal after
        for line in lines:
            if line.lstrip(PADDING).startswith("]"):
                after = "\n".join([line.strip(PADDING)[1:], *islice(lines, 100)])
                return
            yield line.rstrip(PADDING)

    grid = read_grid(rows(), skipped=skipped, width=None, decimal=decimal)
    if after is None:
        raise FileFormatError("its array is never closed. It may be cut short.")
    if not re.match(r" *($|[;%\n])", after):
        raise FileFormatError(f"its array is followed by {excerpt(after)}, which is not computed.")
    if _OPENING.search(after):
        raise FileFormatError("it holds several arrays. Write each to a file of its own.")
    if "spconvert" not in after:
        return as_matrix(grid)
    triplets = as_triplets(grid)
    return triplets.matrix(1, shape or triplets.extent(1))
