"""A file of any released format keeps loading, and gives the numbers that it gave when saved."""

import sys

import numpy as np
import pytest

import certrom as cr
from support.native import run
from support.stored import DATA, MODELS, ROD, jacobian_if_any, joint_bound, read_numbers


def test_every_format_has_stored_models():
    formats = {f"format{number + 1}" for number in range(cr.build_info()["format"])}
    assert {path.parent.name for path in MODELS} == formats


@pytest.mark.parametrize("path", MODELS, ids=lambda path: str(path.relative_to(DATA)))
def test_a_stored_model_gives_its_stored_numbers(path):
    model = cr.load(path)
    stored = read_numbers(path, model)
    result = model.evaluate(stored.points)
    np.testing.assert_array_equal(result.status, stored.status)
    if model.guarantee == "probabilistic":  # what it was tried on says nothing of the outside
        outside = result.status & cr.Status.OUTSIDE != 0
        stored.bounds[outside] = stored.norm_bound[outside] = np.inf
    close = {"rtol": 1e-9, "atol": 1e-13}
    np.testing.assert_allclose(result.values, stored.values, **close)
    np.testing.assert_allclose(result.bounds, stored.bounds, **close)
    np.testing.assert_allclose(joint_bound(result), stored.norm_bound, **close)
    np.testing.assert_allclose(jacobian_if_any(model, stored.points), stored.jacobian, **close)
    assert (abs(result.values - stored.exact) <= result.bounds)[result.certified].all()


def test_loading_and_evaluating_imports_numpy_alone():
    script = """
import sys
before = set(sys.modules)
import certrom
model = certrom.load(sys.argv[1])
model.evaluate([[1, 3]]), model({"left": 1, "right": 3}), model.jacobian([1, 3]), repr(model)
certrom.load(sys.argv[2]).evaluate([1, 3]), repr(certrom.load(sys.argv[2]))
print(*{name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)
"""
    imported = set(
        run(sys.executable, "-c", script, ROD, DATA / "format1" / "collocated.certrom").split()
    )
    # Cython's modules inside NumPy register the first two, and the last is Python's own.
    incidental = "_cython_", "cython_runtime", "_missing_stdlib_info"
    ours = {name for name in imported if not name.startswith(incidental)}
    assert ours == {"certrom", "numpy"}
