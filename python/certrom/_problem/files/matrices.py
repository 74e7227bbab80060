"""Recognises a matrix file by its content, and hands it to its reader."""

from __future__ import annotations

import bz2
import gzip
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO

from certrom._errors import FileFormatError, MissingDependencyError
from certrom._problem.files.arrays import damage_reported, read_npy, read_npz
from certrom._problem.files.foreign import refuse_foreign_bytes, refuse_foreign_text
from certrom._problem.files.isolated import read_isolated
from certrom._problem.files.limits import MAX_LINE, Matrix, check_expansion, expansion_limit
from certrom._problem.files.market import find_banner, read_market
from certrom._problem.files.matlab import matlab_version
from certrom._problem.files.plain import Triplets, read_plain
from certrom._text.decoding import read_lines

_HEAD_BYTES = 1024
_TOP_LINES = 100


def read_matrices(
    path: Path,
    variables: Sequence[str | None] = (None,),
    *,
    layout: str | None = None,
    decimal: str | None = None,
) -> list[Matrix | Triplets]:
    """One matrix for each of ``variables``; None stands for a file's only matrix.

    ``layout`` ("dense" or "triplets") and ``decimal`` settle what a text file leaves open.
    """
    limit = expansion_limit(path.stat().st_size)
    try:
        with _unpacked(path, limit) as source, source.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
            stream.seek(0)
            if version := matlab_version(head):
                return read_isolated(source, version, variables, limit)
            if head.startswith((b"PK\3\4", b"PK\5\6")):
                return read_npz(stream, variables, limit)
            if head.startswith(b"MATLAB ") and b"MAT-file" in head[:30]:
                raise FileFormatError("it is a MATLAB file with a damaged header. Copy it again.")
            refuse_foreign_bytes(head)
            if any(variables):
                raise FileFormatError("it holds one matrix, without a name. Remove 'variable'.")
            if head.startswith(b"\x93NUMPY"):
                return [read_npy(stream, source.stat().st_size)] * len(variables)
            return [read_text(stream, layout=layout, decimal=decimal)] * len(variables)
    except (FileFormatError, MissingDependencyError) as error:
        raise type(error)(f"{path}: {error}") from None


def read_text(
    stream: IO[bytes], *, layout: str | None = None, decimal: str | None = None
) -> Matrix | Triplets:
    """Matrix Market, triplets or dense rows."""
    lines = read_lines(stream, max_line=MAX_LINE)
    top = list(islice(lines, _TOP_LINES))
    if (banner := find_banner(top)) is not None:
        return read_market(chain(top[banner:], lines), skipped=banner, decimal=decimal)
    if layout is None:
        refuse_foreign_text(top)
    return read_plain(top, lines, layout=layout, decimal=decimal)


@contextmanager
def _unpacked(path: Path, limit: int) -> Iterator[Path]:
    """The file itself, or a temporary copy of what gzip or bzip2 has packed."""
    with path.open("rb") as stream:
        head = stream.read(4)
    if not re.match(rb"\x1f\x8b|BZh[1-9]", head):
        yield path
        return
    name, reader = ("bzip2", bz2.BZ2File) if head.startswith(b"B") else ("gzip", gzip.GzipFile)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "unpacked")
        with reader(path) as packed, copy.open("wb") as target:
            while True:
                with damage_reported(name):
                    chunk = packed.read(1 << 20)
                if not chunk:
                    break
                target.write(chunk)
                check_expansion(target.tell(), limit)
        yield copy
