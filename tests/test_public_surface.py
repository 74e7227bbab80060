"""Every name, argument, flag and C declaration of a release is still offered.

A file of tests/data/released is written once, by support/public_surface.py on that release.
"""

import json

import pytest

from support.public_surface import public_surface
from support.stored import DATA


def breaks(old, new):
    """Whether a call that fitted the old parameters may not fit the new ones, or mean the same."""
    if old is None:
        return False
    # Every old call gave a required argument, so that may gain a default.
    required = [each[:2] for each in old if each[2] is None]
    new = new and [[*each[:2], None] if each[:2] in required else each for each in new]
    positional = [each for each in old if each[1].startswith("POSITIONAL")]
    kept = all(each in (new or ()) for each in old) and new[: len(positional)] == positional
    added = (each for each in new or () if each not in old)
    return not kept or any(default is None and "VAR" not in kind for _, kind, default in added)


@pytest.mark.parametrize("path", sorted((DATA / "released").iterdir()), ids=lambda path: path.stem)
def test_nothing_public_is_gone_or_changed(path):
    surface, broken = public_surface(), []
    for part, name, parameters in json.loads(path.read_text(encoding="utf-8")):
        if name not in surface[part] or (
            part == "python" and breaks(parameters, surface[part][name])
        ):
            broken.append(name)
    assert broken == []


def test_what_counts_as_a_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]
    assert not breaks([a, b], [a, ["c", "KEYWORD_ONLY", "0"], b])
    assert not breaks([a, b], [["a", "POSITIONAL_OR_KEYWORD", "0"], b])
    assert breaks([a, b], [a, ["b", "KEYWORD_ONLY", None]])
    assert breaks([a, b], [a])
    assert breaks([a, b], [a, ["b", "KEYWORD_ONLY", "2"]])
    assert breaks([a, b], [a, b, ["c", "KEYWORD_ONLY", None]])
    assert breaks([a], [["c", "POSITIONAL_OR_KEYWORD", "0"], a])
