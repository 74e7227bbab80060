"""The layout declares what the core reads, what stored models hold, and what the manual lists."""

import re
from dataclasses import replace
from pathlib import Path
from typing import get_type_hints

import numpy as np
import pytest

import certrom as cr
from certrom._model import layout
from certrom._model.archive import read_archive
from certrom._model.data import Cell
from certrom._model.layout import RICH, TENSORS, WHOLE, Shared, TimeTensor
from support.problems import strips
from support.stored import MODELS, TRANSIENT

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_all_that_a_stored_model_holds_is_declared(path):
    description, tensors = read_archive(path)
    for name in tensors:
        if re.match(r"cell\d+/", name):
            assert name.partition("/")[2].removeprefix(RICH).removeprefix(WHOLE) in TENSORS
        else:
            assert any(
                name == each or (each[-1] == "/" and name.startswith(each)) for each in Shared
            )
    of_the_file = {"format", "features", "cells", "cuts"}
    assert description.keys() - of_the_file <= get_type_hints(layout.ModelInfo).keys()
    for cell in description["cells"]:
        assert cell.keys() <= get_type_hints(layout.CellInfo).keys()
        assert cell["certificate"].keys() <= get_type_hints(layout.CertificateInfo).keys()


def test_the_core_reads_the_declared_tensors_and_no_others():
    source = "".join(
        path.read_text(encoding="utf-8") for path in (ROOT / "cpp" / "methods").glob("*.cpp")
    )
    read = set(re.findall(r'(?<!#include )"([a-z]+/[a-z_]+)"', source))
    for_python_alone = {name for name in TENSORS if name.startswith("state/")}
    assert read | for_python_alone | {"offset"} == set(TENSORS)


def test_the_same_for_transient_models():
    description, tensors = read_archive(TRANSIENT)
    source = (ROOT / "cpp" / "transient" / "model.cpp").read_text(encoding="utf-8")
    assert set(re.findall(r'"(time/[a-z_]+)"', source)) == set(tensors) == set(TimeTensor)
    assert description["transient"].keys() == get_type_hints(layout.TransientInfo).keys()


def test_the_manual_lists_them():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = [
        f"| `{t}` | {t.rows or ''} | {t.columns or ''} | {t.meaning} |" for t in TENSORS.values()
    ]
    rows += [f"| `{t}` | {t.meaning} |" for t in (*Shared, *TimeTensor)]
    assert [row for row in rows if row not in page] == []


@pytest.mark.parametrize("shrink", [cr.truncate, cr.localize])
def test_an_undeclared_tensor_is_not_carried_to_a_subspace(shrink):
    data = cr.reduce(strips(6))._data
    (cell,) = data.cells
    odd = Cell(cell.description, {**cell.tensors, "energy/news": np.ones((1, 1, 1))})
    with pytest.raises(cr.InputError, match="unknown tensor 'energy/news'"):
        shrink(cr.Model(replace(data, cells=(odd,))), rtol=0.1)
