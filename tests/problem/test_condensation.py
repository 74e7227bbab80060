"""Multipliers, ties, penalties and quasi-definite systems, against refined solves as given."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import certrom as cr
from certrom._model.archive import read_archive, write_archive
from certrom._offline import reduce as reducing
from support.constrained import (
    EYE,
    HELD,
    LOAD,
    NODES,
    PERIODIC,
    POINTS,
    RANGES,
    SENSORS,
    SIDE,
    N,
    bordered,
    by_hand,
    plate_terms,
    stokes,
)
from support.models import assert_bounds_hold
from support.solvers import CountingSolver
from support.waves import chain, chain_peaks, chain_terms

ROWS = np.vstack([HELD, PERIODIC])
VALUES = np.r_[np.linspace(1, 2, SIDE), np.full(SIDE - 1, 0.1)]
MEAN = np.linspace(1, 2, N)[None] / N
AVERAGES = np.random.default_rng(0).random((4, N))
QUICK = {"rtol": 1e-3, "training": 100}


def doubled(**options):
    corner = np.kron([[-3, 3], [3, -3]], np.eye(len(ROWS)))
    return bordered(
        3 * np.tile(ROWS, (2, 1)), 3 * np.r_[VALUES, 1.1 * VALUES], corner=corner, **options
    )


def tied(*, condenses_columns):
    follows, copies = EYE.copy(), NODES[-1, 1:]
    follows[NODES[:, 0]], follows[copies] = 0, EYE[NODES[0, 1:]]
    right = follows if condenses_columns else EYE
    operator = [(c, follows.T @ K @ right + (c == "1") * (EYE - follows)) for c, K in plate_terms()]
    load = follows.T @ LOAD + (0 if condenses_columns else 0.1 * EYE[copies].sum(axis=0))
    return cr.Problem(RANGES, operator, load, np.vstack([SENSORS, EYE[copies[2]]]))


def penalised(penalty, *, is_consistent=False, in_each_term=False):
    mass = (
        HELD.T
        @ (np.eye(SIDE) + is_consistent * (np.eye(SIDE, k=1) + np.eye(SIDE, k=-1)) / 4)
        @ HELD
    )
    values = mass @ HELD.T @ VALUES[:SIDE]
    operator = [(c, K + in_each_term * penalty * mass) for c, K in plate_terms()]
    texts = [c for c, _ in operator] if in_each_term else ["1"]
    operator += [(penalty, mass)] * (not in_each_term)
    return cr.Problem(
        RANGES, operator, [("1", LOAD)] + [(c, penalty * values) for c in texts], SENSORS
    )


def piezo():
    """Stiffness, coupling and permittivity in SI units."""
    K = [(c, K[1:, 1:]) for c, K in plate_terms()]
    whole = sum(term for _, term in K)
    operator = [(c, np.kron([[1e11, 0], [0, -1e-8]], term)) for c, term in K]
    operator.append(("1", np.kron([[0, 15], [15, 0]], K[1][1] + whole)))
    return cr.Problem(
        RANGES, operator, np.kron([1, 0], LOAD[1:]), np.kron(np.eye(2), SENSORS[:1, 1:])
    )


CASES = {
    "multipliers": (lambda: bordered(ROWS), "13 multipliers, each with its row solved"),
    "values and reactions": (lambda: bordered(ROWS, VALUES, reads=True), "row solved"),
    "scaled and negated": (
        lambda: bordered(-0.3 * ROWS, VALUES, columns=7 * ROWS, reads=True),
        "row solved",
    ),
    "in each term": (lambda: bordered(ROWS, VALUES, each=True, reads=True), "row solved"),
    "a chain": (lambda: bordered(np.vstack([HELD[:1], np.diff(HELD, axis=0)]), 0.2), "row solved"),
    "double": (lambda: doubled(reads=True), "13 double multipliers"),
    "a mean": (lambda: bordered(MEAN, 0.5, reads=True), "null space"),
    "long rows": (
        lambda: bordered(-AVERAGES, [1, 0, 2, 0], columns=AVERAGES, reads=True),
        "null space",
    ),
    "condensed ties": (lambda: tied(condenses_columns=True), "6 unknowns tied"),
    "summed ties": (lambda: tied(condenses_columns=False), "6 unknowns tied"),
    "piezoelectric": (piezo, "48 rows with a negative diagonal"),
    "a weak penalty": (lambda: penalised(1e8), "7 penalties"),
    "penalties in each term": (lambda: penalised(1e12, in_each_term=True), "7 penalties"),
    "a boundary mass": (lambda: penalised(1e13, is_consistent=True), "7 penalties"),
}


def assert_certified_and_sharp(problem, points=POINTS, **options):
    options = {"estimator": "energy", "keep_basis": True} | QUICK | options
    model = cr.reduce(problem, **options)
    assert (model.guarantee, model.history.reason) == ("certified", "converged")
    result, errors = assert_bounds_hold(model, problem, points)
    floor = 1e-9 * np.linalg.norm(result.values, axis=1)
    assert np.median(result.norm_bound / (errors + floor)) < 30
    return model


@pytest.mark.parametrize("case", CASES)
def test_each_kind_gets_the_energy_bound_and_keeps_the_users_numbering(case):
    make, finding = CASES[case]
    problem = pickle.loads(pickle.dumps(make()))
    assert finding in str(problem)
    model = assert_certified_and_sharp(problem)
    exact = problem.solve(POINTS[2])
    size = abs(exact).max()
    np.testing.assert_allclose(model.state(POINTS[2]), exact, atol=0.1 * size)
    states, duals = (cr.snapshots(problem, POINTS[2:4], dual=dual) for dual in (False, True))
    np.testing.assert_allclose(states[:, 0], exact, atol=1e-11 * size)
    projected = cr.project(problem, primal=states, dual=duals, keep_basis=True)
    result, _ = assert_bounds_hold(projected, problem, POINTS)
    assert result.norm_bound[2] < 1e-7 * np.linalg.norm(result.values[2])
    np.testing.assert_allclose(projected.state(POINTS[2]), exact, atol=1e-8 * size)


@pytest.mark.parametrize("case", ["values and reactions", "long rows", "a mean", "a boundary mass"])
@pytest.mark.parametrize("estimator", ["energy", "residual"])
def test_the_floor_holds(case, estimator):
    problem = CASES[case][0]()
    with pytest.warns(cr.ConvergenceWarning, match="rounding"):
        model = cr.reduce(problem, rtol=1e-20, estimator=estimator, training=50)
    result, _ = assert_bounds_hold(model, problem, POINTS)
    assert (result.norm_bound < 1e-7 * np.linalg.norm(result.values, axis=1)).all()


@pytest.mark.parametrize("rows", [ROWS, AVERAGES], ids=["short", "long"])
def test_the_model_is_that_of_the_system_condensed_by_hand(rows):
    ours, theirs = (
        cr.reduce(make(rows), estimator="energy", **QUICK) for make in (bordered, by_hand)
    )
    assert ours.cost <= 1.3 * theirs.cost
    one, other = ours.evaluate(POINTS), theirs.evaluate(POINTS)
    assert (abs(one.values - other.values) <= one.bounds + other.bounds).all()


def test_penalties_of_any_size_give_one_model():
    costs = [
        assert_certified_and_sharp(penalised(10.0**power)).cost for power in (8, 11, 15, 17, 30)
    ]
    assert max(costs) < 2 * min(costs)


@pytest.mark.parametrize(
    "options", [{}, {"inflow": True}, {"pressure": "held"}, {"pressure": "mean"}], ids=str
)
def test_stokes(options):
    pytest.importorskip("skfem")
    problem = stokes(**options)
    assert "null space" in str(problem)
    model = assert_certified_and_sharp(problem, rtol=1e-4)
    assert model.history.factorizations <= 20
    exact = problem.solve(POINTS[2])
    np.testing.assert_allclose(model.state(POINTS[2]), exact, atol=0.05 * abs(exact).max())


def test_several_loads_cells_and_workers():
    loads = np.column_stack([np.r_[LOAD, 0, 0, 0, 0], np.eye(N + 4)[-1]])
    problem = bordered(AVERAGES, reads=True, rhs=loads)
    with ThreadPoolExecutor(2) as pool:
        model = cr.reduce(problem, cells=2, keep_basis=True, executor=pool, **QUICK)
    assert model.guarantee == "certified"
    assert_bounds_hold(model, problem, POINTS)
    exact = problem.solve(POINTS[2])
    np.testing.assert_allclose(model.state(POINTS[2]), exact, atol=0.1 * abs(exact).max())


@pytest.mark.parametrize("rows", [np.eye(80)[[40]], np.ones((1, 80))], ids=["a node", "the mean"])
def test_resonances_under_constraints(rows):
    def operator(*terms):
        K0, K1, M, C = (np.pad(term.toarray(), (0, 1)) for term in terms)
        K0[-1, :-1] = K0[:-1, -1] = rows
        return [(1, K0), ("E", K1), ("-w**2", M), ("0.02j*w", C)]

    problem = chain(top=4.5, operator=operator, rhs=np.eye(81)[16], output=np.eye(81)[[30, 80]])
    model = cr.reduce(problem, **QUICK)
    assert model.history.converged
    assert "modes" in model.explanation
    assert_bounds_hold(model, problem, problem.sample(20, rng=0))


@pytest.mark.parametrize("value", [0, 2.5])
def test_a_unit_diagonal_in_each_term_adds_no_resonance(value):
    unit, texts = np.diag(np.arange(82) == 80), ["1", "E", "-w**2"]
    terms = [np.pad(term.toarray(), (0, 2)) + unit for term in chain_terms()[:3]]
    terms[0][5, 80] = -1
    rhs = [("1", np.eye(82)[16])] + [(text, value * np.eye(82)[80]) for text in texts]
    problem = chain(
        0,
        top=2.5,
        operator=lambda *_: list(zip(texts, terms, strict=True)),
        rhs=rhs,
        output=np.ones(82),
    )
    assert "1 unknown in no element" in str(problem)
    model, cancelling = cr.reduce(problem, **QUICK), np.array([[1.5, 1.25]])
    assert model.history.converged
    assert_bounds_hold(model, problem, np.vstack([cancelling, chain_peaks((1e-2,), top=2.5)]))
    np.testing.assert_array_equal(problem.solve(cancelling[0])[80:], [value, 0])


def unit_and_multiplier(value):
    operator = [
        (term.coefficient, term.array.toarray())
        for term in bordered(HELD)._definition.operator.items()
    ]
    for text, matrix in operator:
        matrix[0] = (text == "1") * np.eye(N + SIDE)[0]
    return bordered(HELD, operator=operator, rhs=np.r_[np.zeros(N), value, np.ones(SIDE - 1)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bordered(HELD[[0, 1, 2, 1]]), "rows 50, 52 .*redundant"),
        (lambda: bordered(HELD[[0, 1, 2, 1]], [0, 1, 0, 2]), "rows 50, 52 .*contradictory"),
        (
            lambda: bordered(np.vstack([MEAN, HELD[:2], MEAN + HELD[1]]), [1, 0, 0, 1]),
            "rows 49, 51, 52 .*redundant",
        ),
        (lambda: unit_and_multiplier(0), "rows 0, 49 .*redundant"),
        (lambda: unit_and_multiplier(1), "rows 0, 49 .*contradictory"),
        (lambda: bordered(np.vstack([HELD, 0 * MEAN]), 1), "row 56 .*empty"),
        (lambda: stokes(pressure="free"), r"rows \d+, .* more .*redundant.*pressure"),
    ],
)
def test_constraints_at_fault_are_named(make, message):
    pytest.importorskip("skfem")
    problem = make()
    with pytest.raises(cr.BuildError, match=message):
        cr.reduce(problem)
    with pytest.raises(cr.SolveError, match=message):
        problem.solve([1, 1])


def test_constraints_that_vary_stay_and_the_warning_says_what_to_do():
    operator = [(c, np.pad(K, (0, SIDE))) for c, K in plate_terms()]
    for text, rows in [("1", HELD), ("a**2", np.roll(HELD, 1, axis=1))]:
        operator.append((text, np.block([[0 * EYE, rows.T], [rows, np.zeros((SIDE, SIDE))]])))
    problem = bordered(HELD, operator=operator)
    assert problem._system.size == N + SIDE
    with pytest.warns(cr.CertificationWarning, match="narrow the ranges.*'randomized'.*'sampled'"):
        cr.reduce(problem, rtol=0.1, training=50)


def test_an_assembler_keeps_its_multipliers_and_says_so():
    given = bordered(HELD)._definition

    def assemble(point):
        return given.operator.at(point), given.rhs.at(point), given.output.at(point)

    problem = cr.Problem.from_assembler(assemble, RANGES, ["a", "b"])
    with pytest.warns(cr.CertificationWarning, match="Give Problem the terms themselves"):
        cr.reduce(problem, rtol=0.1, training=50)


def test_a_users_stability_bound_refers_to_the_rows_as_given():
    rows = np.array([[2.0, 0, 1], [0, 2, -1], [1, -1, 0]])
    problem = cr.Problem(
        {"x": (1, 2)}, [("x", rows)], [1, 2, 3], [1, 1, 1], inner_product=np.eye(3)
    )
    model = cr.reduce(problem, stability="0.7*x")
    assert model.guarantee == "conditional"
    assert_bounds_hold(model, problem, np.array([[1.3]]))
    with pytest.raises(cr.InputError, match="not a lower bound"):
        cr.reduce(problem, stability="1.9*x")  # that holds on the null space alone


@pytest.mark.filterwarnings(
    "ignore::certrom.CertificationWarning", "ignore::certrom.ConvergenceWarning"
)
@pytest.mark.parametrize("case", ["values and reactions", "a mean", "a weak penalty"])
def test_a_checkpoint_of_the_whole_system_resumes(case, tmp_path, monkeypatch):
    problem, path = CASES[case][0](), tmp_path / "state"
    with monkeypatch.context() as patch:
        patch.setattr(reducing, "system_of", lambda problem, **_: problem._plain)
        cr.reduce(problem, checkpoint=path, max_factorizations=8, training=50)
    stored, tensors = read_archive(path)
    write_archive(
        path, {k: v for k, v in stored.items() if k not in ("given", "condensed")}, tensors
    )
    solver = CountingSolver()
    model = cr.reduce(problem, checkpoint=path, solver=solver, **QUICK)
    assert model.history.converged
    assert solver.count < model.history.factorizations
    assert_bounds_hold(model, problem, POINTS)


@pytest.mark.parametrize("value", [0, 1])
def test_a_point_fails_where_the_coefficient_of_a_constraint_is_infinite(value):
    stiffness, border = np.diag([2.0, 3, 0]), np.array([[0.0, 0, 1], [0, 0, -1], [1, -1, 0]])
    problem = cr.Problem({"x": (1, 2)}, [(1, stiffness), ("1/x", border)], [1, 0, value], [1, 0, 0])
    result = cr.reduce(problem, training=50).evaluate([[1.5], [0]])
    assert result.certified.tolist() == [True, False]


@pytest.mark.filterwarnings("ignore::certrom.CertificationWarning")
@pytest.mark.parametrize("estimator", ["auto", "residual"])
@pytest.mark.parametrize("is_definite", [True, False])
def test_long_rows_may_leave_no_unknown_free(is_definite, estimator):
    rng, size = np.random.default_rng(0), 20
    rows, varied = rng.standard_normal((2, size, size))
    varied = varied @ varied.T if is_definite else varied
    fixed = np.block([[np.eye(size), rows.T], [rows, np.zeros((size, size))]])
    operator = [(1, fixed), ("x", np.pad(varied, (0, size)))]
    problem = cr.Problem({"x": (1, 2)}, operator, *rng.standard_normal((2, 2 * size)))
    model = cr.reduce(problem, estimator=estimator, rtol=1e-6, training=50)
    points = problem.sample(5, rng=0)
    np.testing.assert_allclose(model(points), problem.solve_outputs(points), rtol=1e-6)
