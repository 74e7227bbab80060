"""TOML text, and its tables with checked keys and values."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Collection
from io import BytesIO
from typing import IO, Any

from certrom._errors import FileFormatError
from certrom._text.decoding import choices, excerpt, read_lines
from certrom._text.numbers import NumberReader

MAX_BYTES = 1 << 22
MAX_NESTING = 16
# tomllib's work and memory grow with the square of the length of a dotted key.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){64}""")
_KEY = re.compile(r"(\[*)([\w.-]+)[\]=]")
_HINTS = {
    r"[“”‘’„]": "Use straight quotation marks.",
    r'"[^"]*\\': "Write a path with / or between single quotation marks.",
    r"=\s*[+-]?\d+,\d": "Write a number with a decimal point.",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side.",
    r"^\s*[%;]|//": "A comment begins with #.",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
    r"=\s*[^\W\d]": "Put text between quotation marks.",
}


def parse_toml(stream: IO[bytes]) -> tuple[dict[str, Any], dict[str, int]]:
    """The document, and the line of each key, by its whole name."""
    data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise FileFormatError(
            f"it is larger than the limit of {MAX_BYTES >> 20} MiB for a problem file. "
            "Keep matrices in files of their own."
        )
    lines = [line.replace("\xa0", " ") for line in read_lines(BytesIO(data), max_line=MAX_BYTES)]
    text = "\n".join(lines)
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text), _key_lines(lines)
    except RecursionError:
        raise too_deep() from None
    except ValueError as error:
        raise FileFormatError(f"it is not valid TOML: {_explained(str(error), lines)}") from None


def _key_lines(lines: list[str]) -> dict[str, int]:
    """TOML groups a.x, b.x and a.y by their tables, and so forgets the order they were in."""
    found, table = {}, ""
    for number, line in enumerate(lines):
        if match := _KEY.match(re.sub(r"[\s\"']", "", line[:200])):
            table = f"{match[2]}." if match[1] else table
            found[match[2] if match[1] else table + match[2]] = number
    return found


def too_deep() -> FileFormatError:
    return FileFormatError(f"it nests deeper than the limit of {MAX_NESTING} levels.")


def _explained(message: str, lines: list[str]) -> str:
    found = re.search(r"at line (\d+), column \d+\)$", message)
    if not found and not message.endswith("end of document)"):
        return message[:200] + "."
    line = lines[int(found[1]) - 1 if found else -1].strip()
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line[:200])), "")
    return f"{message[-200:]}, in {excerpt(line)}. {hint}".strip()


def as_number(value: Any, place: str) -> float:
    """A TOML number, or a number in quotation marks."""
    try:
        if isinstance(value, str):
            numbers = NumberReader(None, assume_point=True, advice="Write it without the comma.")
            value = float(numbers.read([value])[0])
        if type(value) in (int, float) and math.isfinite(value):
            return float(value)
    except OverflowError:
        raise FileFormatError(f"{place} is too large for a double.") from None
    except FileFormatError as error:
        raise FileFormatError(f"{place}: {error}") from None
    raise wrong_value(place, value, "a finite number")


def as_integer(value: object, place: str) -> int:
    number = as_number(value, place)
    if not number.is_integer():
        raise wrong_value(place, value, "a whole number")
    return value if isinstance(value, int) else int(number)


def as_text(value: object, place: str) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise wrong_value(place, value, "text between quotation marks")
    return value.strip()


def as_flag(value: object, place: str) -> bool:
    if not isinstance(value, bool | str) or str(value).lower() not in ("true", "false"):
        raise wrong_value(place, value, "true or false")
    return str(value).lower() == "true"


def as_list(value: object, place: str) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise wrong_value(place, value, "a list [...] that is not empty")
    return value


def wrong_value(place: str, value: object, needed: str) -> FileFormatError:
    if isinstance(value, list):
        shown = f"a list of {len(value)}"
    else:
        shown = "a table" if isinstance(value, dict) else excerpt(value)
    return FileFormatError(f"{place} is {shown}, but must be {needed}.")


class Table:
    """A table whose keys are among ``known``, in any letter case. ``place`` is for messages."""

    def __init__(self, value: object, place: str, known: Collection[str]) -> None:
        if not isinstance(value, dict):
            raise wrong_value(place, value, "a table")
        self.place = place
        self.entries: dict[str, Any] = {}
        for written, entry in value.items():
            key = re.sub("[ -]", "_", written.strip().lower())
            if key not in known:
                raise FileFormatError(
                    f"{place or 'it'} has the unknown key {excerpt(written)}. {choices(key, known)}"
                    + (" A key of the whole file goes above the first [table]." if place else "")
                )
            if key in self.entries:
                raise FileFormatError(f"{self.at(key)} is given twice.")
            self.entries[key] = entry

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def __getitem__(self, key: str) -> Any:
        if key not in self.entries:
            raise FileFormatError(f"{self.place or 'it'} needs the key {key!r}.")
        return self.entries[key]

    def at(self, key: str) -> str:
        return f"{self.place}.{key}" if self.place else key

    def number(self, key: str) -> float:
        return as_number(self[key], self.at(key))

    def text(self, key: str) -> str | None:
        return as_text(self[key], self.at(key)) if key in self else None

    def flag(self, key: str) -> bool:
        return key in self and as_flag(self[key], self.at(key))

    def word(self, key: str, known: Collection[str]) -> str | None:
        text = self.text(key)
        if text is not None and text.lower() not in known:
            raise FileFormatError(f"{self.at(key)} is {excerpt(text)}. {choices(text, known)}")
        return text and text.lower()
