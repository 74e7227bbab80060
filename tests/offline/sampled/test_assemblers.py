"""An assembler without coefficients gives a self-contained model, whose bounds hold against it."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from support import assemblers
from support.assemblers import Counted, Grid, dense_outputs
from support.models import ISAS, assert_bounds_hold, corners_and_sample, on_kernels

pytestmark = pytest.mark.slow  # each build calls its assembler some 600 times


def checked(assemble, ranges, *, given=None, **options):
    problem = cr.Problem.from_assembler(assemble, ranges, **(given or {}))
    model, points = cr.reduce(problem, **options), corners_and_sample(problem, 100)
    exact = dense_outputs(assemble, points) + (given or {}).get("output_offset", 0)
    assert (model.guarantee, model.history.converged) == ("sampled", True)
    return problem, model, assert_bounds_hold(model, problem, points, exact)


@pytest.fixture(scope="module")
def plate():
    assemble, ranges = assemblers.hole(5)
    counted = Counted(assemble)
    problem = cr.Problem.from_assembler(counted, ranges, output_names=["stretch", "stress"])
    before = counted.calls
    model = cr.reduce(problem, keep_basis=True)
    return assemble, problem, model, counted.calls - before


def test_the_bound_holds_and_is_not_far_above_the_error(plate):
    assemble, problem, model, _ = plate
    points = corners_and_sample(problem, 300)
    result, errors = assert_bounds_hold(model, problem, points, dense_outputs(assemble, points))
    assert np.median(result.norm_bound / errors) < 70
    assert (result.norm_bound <= 1e-4 * np.linalg.norm(result.values, axis=1)).all()


def test_it_is_never_certified_and_says_what_holds(plate):
    _, problem, model, calls = plate
    result = model.evaluate([problem.sample(1, rng=0)[0], [0.51, 0.3, 0.3]])
    assert result.status.tolist() == [
        cr.Status.UNCERTIFIED,
        cr.Status.UNCERTIFIED | cr.Status.OUTSIDE,
    ]
    assert np.isfinite(result.bounds).tolist() == [[True, True], [False, False]]
    for words in ("not certified", "99 %", "Nothing is known between", "fitted terms"):
        assert words in model.explanation
    assert model.history.calls == calls
    assert f"{calls:,} calls" in repr(model)
    assert "from an assembler" in repr(problem)


def test_the_problem_solves_with_the_assembler_itself(plate):
    assemble, problem, model, _ = plate
    points = problem.sample(3, rng=0)
    np.testing.assert_allclose(
        problem.solve_outputs(points), dense_outputs(assemble, points), 1e-11
    )
    A, b, _ = assemble(points[0])
    np.testing.assert_allclose(A @ problem.solve(points[0]), b, atol=1e-13)
    validation = cr.validate(model, problem, points)
    assert validation.max_error > 0
    assert not validation.exceeded.any()
    np.testing.assert_allclose(model.state(points[0]), problem.solve(points[0]), atol=0.02)


@pytest.mark.parametrize("isa", ISAS)
def test_each_kernel_gives_the_values_and_their_derivatives(plate, isa, tmp_path):
    _, problem, model, _ = plate
    model.save(tmp_path / "plate.certrom")
    other, points = on_kernels(cr.load(tmp_path / "plate.certrom"), isa), problem.sample(37, rng=0)
    np.testing.assert_allclose(other.evaluate(points).bounds, model.evaluate(points).bounds, 1e-6)
    np.testing.assert_allclose(other(points[0]), model(points)[0], rtol=1e-11)
    steps = 1e-6 * np.eye(3)
    slopes = (model(points[:, None] + steps) - model(points[:, None] - steps)).swapaxes(1, 2) / 2e-6
    np.testing.assert_allclose(other.jacobian(points), slopes, atol=1e-6)
    np.testing.assert_allclose(other.jacobian(points[0]), slopes[0], atol=1e-6)
    assert pickle.loads(pickle.dumps(other)).history == model.history


def test_exact_structure_is_found_to_rounding():
    """Of kt/w, kw/t, 1/w, w and hw, the first and the third hold a reciprocal."""
    _, model, (_, errors) = checked(*assemblers.layers(4), rtol=1e-9)
    assert len(model._data.cells[0].tensors["primal/matrix"]) == 5
    assert errors.max() < 1e-10
    assert model.history.calls < 1000


@pytest.mark.slow
def test_the_fit_follows_the_tolerance():
    loose, tight = (checked(*assemblers.soil(5, 2), rtol=rtol)[1] for rtol in (1e-2, 1e-7))
    terms = [len(each._data.cells[0].tensors["primal/matrix"]) for each in (loose, tight)]
    assert 2 * terms[0] < terms[1]
    assert loose.history.calls < tight.history.calls


@pytest.mark.parametrize(
    "make",
    [
        lambda: assemblers.torch(8, 0.2),
        lambda: assemblers.plume(8),
        lambda: assemblers.soil(5, 2, cr.Normal(0.2, 0.5)),
    ],
    ids=["a moving load", "not symmetric", "normal"],
)
def test_other_kinds(make):
    checked(*make(), given={"output_offset": np.array([3, 0])}, rtol=1e-3, rng=1)


def test_a_sweep_with_complex_entries():
    grid = Grid(5)

    def assemble(point):
        w, t = point
        mass = sp.diags_array(grid.source(1.0))
        A = grid.conduction(np.exp(t * grid.centres[0])) + (1j * w - w**2) * mass + mass
        return A, grid.source(1.0) * np.exp(1j * w * grid.y), grid.sensors((0.2, 0.9))

    _, model, _ = checked(assemble, {"w": (-4, 4), "t": (0, 1)}, rtol=1e-3, atol=1e-5)
    point, steps = np.array([1.0, 0.3]), 1e-6 * np.eye(2)
    slopes = (model(point + steps) - model(point - steps)).T / 2e-6
    np.testing.assert_allclose(model.jacobian(point), slopes, atol=1e-7)


@pytest.mark.parametrize("form", ["unit rows", "penalties", "negative", "an unused unknown"])
def test_prescribed_values_that_vary(form):
    """The outputs read them, and the operator is symmetric once they are moved."""
    grid = Grid(4)
    marks = grid.x == 0

    def assemble(point):
        A, b = grid.conduction(np.exp(point[0] * grid.centres[1])), grid.source(1.0)
        values, L = np.cos(point[1] * grid.y), grid.sensors((0.1, 0.5), (1, 1))
        if form == "penalties":
            return A + sp.diags_array(1e30 * marks), b + 1e30 * marks * values, L
        sign = -1 if form == "negative" else 1
        return *assemblers.held(sign * A, sign * b, marks, values), L

    def padded(point):
        A, b, L = assemble(point)
        return sp.block_diag([A, [[0.0]]]), np.append(b, 0), np.pad(L, ((0, 0), (0, 1)))

    ranges = {"k": (0, 1), "w": (0, 2)}
    problem = cr.Problem.from_assembler(padded if "unused" in form else assemble, ranges)
    model, points = cr.reduce(problem, keep_basis=True), corners_and_sample(problem, 40)
    assert model.history.converged
    assert model._data.cells[0].description["projection"]["hermitian"]
    assert_bounds_hold(model, problem, points, dense_outputs(assemble, points))
    np.testing.assert_allclose(model.state(points[-1]), problem.solve(points[-1]), atol=5e-3)


def test_several_loads_and_a_tolerance_for_each_output():
    assemble, ranges = assemblers.soil(5, 2)

    def several(point):
        A, b, L = assemble(point)
        return A, np.column_stack([b, 1e6 * (1 + point[0] ** 2) * L[0], 0 * b]), L * [[1], [1e-5]]

    problem = cr.Problem.from_assembler(several, ranges)
    model = cr.reduce(problem, rtol={"s0": 1e-2, "s1": 1e-6})
    points = corners_and_sample(problem, 60)
    exact = dense_outputs(several, points)
    result, _ = assert_bounds_hold(model, problem, points, exact)
    assert model.history.converged
    assert (result.bounds[:, :, :2] <= 1.1 * abs(exact[:, :, :2]) * [[1e-2], [1e-6]]).all()


def test_many_outputs():
    assemble, ranges = assemblers.soil(9, 2)
    checked(lambda point: (*assemble(point)[:2], np.eye(100)[10:90]), ranges, rtol=1e-3)


def test_a_load_that_vanishes_at_an_end_of_its_range():
    assemble, ranges = assemblers.torch(4, 0.3)
    checked(
        Counted(assemble, lambda x, A, b, L: (A, (x[2] - 2) * b, L)), ranges, rtol=1e-3, atol=1e-6
    )


def test_an_output_that_passes_through_zero():
    assemble, ranges = assemblers.soil(4, 1)
    crossing = Counted(assemble, lambda x, A, b, L: (A, b, np.sin(x[0] - 0.3) * L))
    result = checked(crossing, ranges, atol=1e-8)[1].evaluate([0.3])
    assert (abs(result.values) <= result.bounds).all()


def test_entries_may_appear_and_vanish():
    grid = Grid(4)

    def assemble(point):
        spring = sp.csr_array(([1.0, -1], ([0, 0], [0, 24])), (1, 25))
        A = grid.conduction(1.0) + sp.eye_array(25) + max(point[0], 0) ** 6 * spring.T @ spring
        return A, np.eye(25)[0], np.eye(25)[:1]

    checked(assemble, {"k": (-2, 1)}, rtol=1e-3)
