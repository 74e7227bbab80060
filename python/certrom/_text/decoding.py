"""From bytes to lines, whatever the encoding and the line ends."""

from __future__ import annotations

import codecs
import difflib
import io
import re
from collections.abc import Iterable, Iterator
from typing import IO

from certrom._errors import FileFormatError, InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZERO_PATTERNS = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
# Byte-order marks (joined files have them in the middle), zero-width spaces, DOS's end of file.
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
# What a copy from a terminal or from a Markdown page brings along: colours and code fences.
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|^```\w*$", re.MULTILINE)
_BLOCK_CHARACTERS = 1 << 20
_FALLBACK = "certrom.windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


def guess_encoding(head: bytes) -> str:
    """The encoding that a file's first four bytes point to."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    return _ZERO_PATTERNS.get(tuple(byte == 0 for byte in head[:4]), "utf-8")  # type: ignore[arg-type]


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, for pipes cannot seek."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def read_lines(
    stream: IO[bytes], *, max_line: int, encoding: str | None = None, head: bytes = b""
) -> Iterator[str]:
    """Yield the lines of ``head`` followed by ``stream``, without their ends.

    With no ``encoding``, bytes that are not UTF-8 are read as Windows-1252.
    """
    head += stream.read(4)
    guess = guess_encoding(head)
    errors = _FALLBACK if encoding is None and guess == "utf-8" else "strict"
    try:
        text = io.TextIOWrapper(
            io.BufferedReader(_Rejoined(head, stream)), encoding or guess, errors
        )
    except LookupError:
        raise InputError(f"{encoding!r} is not a text encoding; try utf-8 or cp1252.") from None
    try:
        while block := text.read(min(_BLOCK_CHARACTERS, max_line)):
            if not block.endswith("\n"):
                started = len(block) - block.rfind("\n") - 1
                end = text.readline(max_line - started + 1)
                if started + len(end.rstrip("\n")) > max_line:
                    raise FileFormatError(
                        f"a line is longer than the limit of {max_line:,} characters."
                    )
                block += end
            if "\0" in block:
                raise FileFormatError("it holds zero bytes, so it is binary or damaged text.")
            for character in _INVISIBLE:
                block = block.replace(character, "")
            if "\x1b" in block or "`" in block:
                block = _DECORATION.sub("", block)
            yield from block.removesuffix("\n").split("\n")
    except UnicodeError:
        raise FileFormatError(
            f"it is not valid {encoding or guess} text. Save it again as UTF-8."
        ) from None


def excerpt(text: object, length: int = 60) -> str:
    """A value from a file, quoted and short enough for a message."""
    shown = repr(text[: length + 1] if isinstance(text, str) else text)
    return shown if len(shown) <= length else shown[: length - 3] + "..."


def choices(wanted: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, and the others."""
    names = list(known)
    near = difflib.get_close_matches(wanted[:100], [name[:100] for name in names[:1000]], n=1)
    listed = ", ".join(map(excerpt, names[:30])) + (", ..." if len(names) > 30 else "")
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return f"{hint}The choices are {listed}." if names else "There is none."
