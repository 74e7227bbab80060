import sys

import numpy as np
import pytest

import certrom as cr
from certrom._problem.matrices import is_hermitian
from support.problems import dense

pytest.importorskip("skfem")


def test_bridge_sags_most_under_its_load():
    problem = cr.examples.bridge(resolution=0.3)
    assert problem._system.hermitian
    assert problem._system.rhs.terms[0].sum() == pytest.approx(-4)  # unit pressure on 2 x 2
    deflection = problem.solve_outputs(np.ones(6))
    assert deflection.shape == (44,)
    assert deflection.min() < 0
    assert abs(deflection.argmin() - 11) <= 1
    assert abs(problem.solve_outputs(np.full(6, 10))).max() < abs(deflection).max() / 2
    sideways = cr.examples.bridge(resolution=0.3, direction="horizontal")
    assert 0 < abs(sideways.solve_outputs(np.ones(6))).max() < abs(deflection).max()


def test_cooling_improves_with_the_flow():
    problem = cr.examples.cooling(resolution=0.2)
    symmetric = [is_hermitian(term) for term in problem._system.operator.terms]
    assert symmetric == [True] * 5 + [False]
    assert problem._system.rhs.terms[0].sum() == pytest.approx(80)  # watts per metre of depth
    slow, fast = problem.solve_outputs([[2, 100, flow, 4e-3] for flow in (1e-3, 1e-2)])
    assert 0 < fast[0] < fast[1]  # the upper chip meets warmed air
    assert (fast < slow).all()


@pytest.mark.parametrize("inner_product", ["energy", "h1"])
def test_cooling_is_coercive(inner_product):
    problem = cr.examples.cooling(resolution=0.05, inner_product=inner_product)
    assert problem._system.inner_product_given == (inner_product == "h1")
    for point in problem.sample(3, rng=0):
        A = dense(problem, point)[0]
        assert np.linalg.eigvalsh(A + A.T)[0] > 0


@pytest.mark.slow
def test_documented_sizes():
    assert (cr.examples.bridge().size, cr.examples.cooling().size) == (8988, 28080)
    assert cr.examples.cavity().size == 3201


@pytest.mark.parametrize("example", [cr.examples.bridge, cr.examples.cooling])
def test_bad_arguments(example, monkeypatch):
    for resolution in (0, -1, np.nan, 10_000, "fine"):
        with pytest.raises(cr.CertromError, match="resolution"):
            example(resolution=resolution)
    option = "direction" if example is cr.examples.bridge else "inner_product"
    with pytest.raises(cr.InputError, match=option):
        example(**{option: "up"})
    monkeypatch.setitem(sys.modules, "skfem", None)
    with pytest.raises(cr.MissingDependencyError, match="pip install scikit-fem"):
        example()


def test_the_cavity_absorbs_what_its_source_gives():
    problem = cr.examples.cavity(resolution=0.25, damping=0.3)
    given, u = problem._definition, problem.solve([2, 1])
    _, rest, wing, walls = given.operator.terms
    assert (rest.sum() + wing.sum(), walls.sum()) == pytest.approx((3 * 0.73, 0.3 * 0.73 / 2))
    assert np.vdot(u, given.rhs.terms[0]).imag == pytest.approx(2 * np.vdot(u, walls @ u).real)
    assert cr.examples.cavity(resolution=0.25, damping=0)._system.dtype == float
    with pytest.raises(cr.InputError, match="damping"):
        cr.examples.cavity(damping=-1)


def test_the_package_passes_on_each_watt():
    problem = cr.examples.package(resolution=0.5, ambient=25)
    point = {"k_sub": 5, "k_tim": 3, "h_top": 500, "h_bottom": 20}
    *_, top, bottom = problem._definition.operator.terms
    assert [top.sum(), bottom.sum()] == pytest.approx([0.028 * 0.018] * 2, rel=1e-13)
    np.testing.assert_allclose((500 * top + 20 * bottom).diagonal() @ problem.solve(point), 1)
    resistances = problem.solve_outputs(point) - 25
    np.testing.assert_allclose(resistances, resistances.T, rtol=1e-12)
    assert (resistances.argmax(axis=0) == np.arange(8)).all()
    assert problem._system.is_collocated
    assert not cr.examples.package(resolution=0.5, sensors="point")._system.is_collocated
