"""An iterative solver builds a certified model without any direct factorisation."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import gmres

import certrom as cr
from certrom._model.layout import Tensor
from certrom._offline.certificates.directions import LeadingDirections
from certrom._offline.stability.factor_free import without_factors
from certrom._problem import inner_product
from certrom._problem.solvers import make_solver
from support import oracle
from support.clocks import FACTORIZERS
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import dense, random_problem, strips


class Krylov:
    iterative = True

    def __init__(self, rtol, matrix=None):
        self.rtol, self.matrix = rtol, matrix

    def factorize(self, A):
        return Krylov(self.rtol, A)

    def solve(self, B, adjoint=False):
        A = self.matrix.T if adjoint else self.matrix
        return np.column_stack([gmres(A, b, rtol=self.rtol, restart=len(b))[0] for b in B.T])


@pytest.fixture
def no_factorisations(monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("a direct factorisation was made")

    monkeypatch.setattr(inner_product, "_LARGE_SYSTEM", 0)
    for owner, name in FACTORIZERS:
        monkeypatch.setattr(owner, name, refuse)
    return monkeypatch


@pytest.mark.filterwarnings("ignore::certrom.ConvergenceWarning")
@pytest.mark.parametrize("solver_rtol", [1e-2, 1e-9])
@pytest.mark.parametrize("speed", [0, 3])
def test_bounds_hold_however_loose_the_solves(speed, solver_rtol, no_factorisations):
    problem = strips(6, speed=speed)
    model = cr.reduce(problem, rtol=1e-3, solver=Krylov(solver_rtol))
    no_factorisations.undo()
    assert model.guarantee == "certified"
    assert model.history.converged or solver_rtol > 1e-3
    points = np.vstack([corners_and_sample(problem, 6), [s.point for s in model.history.steps]])
    assert_bounds_hold(model, problem, points)
    for point, bound in zip(points[:10], model.stability_bound(points), strict=False):
        A, _, _, R, _ = dense(problem, point)
        assert 0.05 < bound <= oracle.inf_sup(A, R)


def test_what_is_dropped_of_many_outputs_counts_the_residuals_of_loose_solves():
    problem = strips(12)
    given = problem._definition
    outputs = np.random.default_rng(0).uniform(size=(130, problem.size)) ** 8
    operator = list(zip(given.operator.coefficients.expressions, given.operator.terms, strict=True))
    system = cr.Problem(problem.parameters, operator, np.ones(problem.size), outputs)._system
    terms, _ = without_factors(system, make_solver(Krylov(0.1)), problem.sample(5, rng=0))
    directions = LeadingDirections(terms)
    (rows,) = directions.dropped_from(np.eye(system.size))
    gram = rows @ np.linalg.solve(system.inner_product.toarray(), rows.T)
    exact = np.sqrt([*gram.diagonal(), np.linalg.eigvalsh(gram)[-1]])
    assert (directions.tensors[Tensor.DIRECTIONS_DROPPED].ravel() >= exact).all()


def test_other_problems_fall_back_on_direct_factorisations():
    model = cr.reduce(random_problem("spd", size=8), rtol=1e-2, solver=Krylov(1e-10))
    assert model.estimator == "energy"


def test_dominance_does_not_pass_a_product_with_a_floating_part(monkeypatch):
    monkeypatch.setattr(inner_product, "_LARGE_SYSTEM", 0)
    product = sp.block_diag([sp.csr_array([[corner, -1], [-1, 1]]) for corner in (2, 1)])
    with pytest.raises(cr.InputError, match="inner_product is not positive definite"):
        cr.Problem({"k": (1, 2)}, np.eye(4), np.ones(4), np.ones(4), inner_product=product)
