import numpy as np
import pytest

import certrom as cr

pymor = pytest.importorskip("pymor.basic")
functionals = pytest.importorskip("pymor.parameters.functionals")

SIZES = {"k": 2, "w": 1}
RANGES = {"k": (1, 2), "w": (0.5, 1)}
K0 = pymor.ProjectionParameterFunctional("k", 2, 0)
W = pymor.ProjectionParameterFunctional("w")


@pytest.fixture(scope="module")
def block():
    problem = pymor.thermal_block_problem((2, 2))
    return pymor.discretize_stationary_cg(problem, diameter=1 / 8)[0], problem.parameter_space


def small_model(coefficient):
    A, B = (pymor.NumpyMatrixOperator(m) for m in (9 * np.eye(3) + 1, np.tri(3)))
    load, output = (pymor.NumpyMatrixOperator(np.ones(shape)) for shape in [(3, 1), (2, 3)])
    return pymor.StationaryModel(A * K0 + (A + B * coefficient) @ B, load * W, output * K0)


def test_thermal_block(block):
    model, space = block
    mean = model.rhs.H
    problem = cr.Problem.from_pymor(model.with_(output_functional=mean), space)
    assert list(problem.parameters) == [f"diffusion_{i}" for i in range(4)]
    assert problem._system.hermitian
    assert problem.size - problem._system.size == 32
    for point in problem.sample(2, rng=0):
        u = model.solve(model.parameters.parse(point))
        np.testing.assert_allclose(problem.solve(point), u.to_numpy().ravel(), atol=1e-14)
        np.testing.assert_allclose(problem.solve_outputs(point), mean.apply(u).to_numpy().ravel())


def test_options(block):
    model, space = block
    ranges = {"diffusion": cr.LogUniform(0.1, 1), "diffusion_2": (3, 4)}
    problem = cr.Problem.from_pymor(model, ranges, output=model.rhs.H, inner_product="h1_0_semi")
    assert problem.parameters["diffusion_1"] == cr.LogUniform(0.1, 1)
    assert problem.parameters["diffusion_2"] == cr.Uniform(3, 4)
    system = problem._system
    assert abs(system.inner_product - system.operator.at(np.ones(4))).max() < 1e-14
    with pytest.raises(cr.InputError, match="no output_functional"):
        cr.Problem.from_pymor(model, space)
    with pytest.raises(cr.InputError, match="h1_0_semi"):
        cr.Problem.from_pymor(model, space, output=model.rhs.H, inner_product="energy")


@pytest.mark.parametrize(
    "coefficient",
    [
        2.5,
        K0 * W * 3,
        2 * K0 - W + 1,
        functionals.ConstantParameterFunctional(-2),
        functionals.ConjugateParameterFunctional(K0),
        functionals.ConjugateParameterFunctional(K0 * 1j),
        pymor.ExpressionParameterFunctional("exp(-k[1]) / w[0]**2 + pi * e", SIZES),
        pymor.ExpressionParameterFunctional("1j * sqrt(k[0] + w[0])", SIZES),
    ],
)
def test_functionals(coefficient):
    model = small_model(coefficient)
    problem = cr.Problem.from_pymor(model, RANGES)
    for point in problem.sample(2, rng=0):
        expected = model.output(model.parameters.parse(point)).ravel()
        np.testing.assert_allclose(problem.solve_outputs(point), expected, rtol=1e-13)


def test_refusals():
    class Doubled(pymor.ProjectionParameterFunctional):
        def evaluate(self, mu=None):
            return 2 * super().evaluate(mu)

    model = small_model(1)
    opaque = pymor.NumpyGenericOperator(
        lambda u, mu: u, dim_source=3, dim_range=3, linear=True, parameters={"k": 2}
    )
    cases = [
        (small_model(pymor.GenericParameterFunctional(len, SIZES)), RANGES, "GenericParameter"),
        (small_model(pymor.ExpressionParameterFunctional("norm(k)", SIZES)), RANGES, "norm"),
        (small_model(Doubled("w")), RANGES, "but pyMOR's is"),
        (model.with_(operator=opaque), RANGES, "model.operator.*from_assembler"),
        (model.with_(operator=opaque.with_(linear=False)), RANGES, "not linear"),
        (model, {"k": (1, 2)}, "no range for 'w'"),
        (model, RANGES | {"k_2": (1, 2)}, "has 'k_2'"),
        (model, model.parameters.space(1, 2, constraints=bool), "only boxes"),
        (model, (1, 2), "parameter_space is a tuple"),
        (model.operator, RANGES, "StationaryModel"),
    ]
    for given, ranges, message in cases:
        with pytest.raises(cr.CertromError, match=message):
            cr.Problem.from_pymor(given, ranges)
