import dataclasses
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from support.problems import KINDS, dense, diagonal, random_problem, rod

NAN = np.diag([1, np.nan, 1])


def test_diagonal_problem_keeps_all_its_unknowns():
    problem = diagonal()
    assert problem.size == problem._system.size == 3
    assert list(problem.parameters) == ["x1", "x2"]
    assert problem.output_names == ("s0", "s1")
    np.testing.assert_allclose(problem.solve({"x2": 2, "x1": 1}), [1, 1 / 2, 1 / 3], rtol=3e-16)
    np.testing.assert_allclose(problem.solve_outputs([1, 2]), [1, 5 / 6], rtol=3e-16)


@pytest.mark.parametrize("batch", [(), (0,), (1,), (2,), (2, 3)])
def test_outputs_have_the_shape_of_the_batch(batch):
    values = diagonal().solve_outputs(np.ones((*batch, 2)))
    assert (values.shape, values.dtype) == ((*batch, 2), np.float64)


def test_complex_scalar_problem():
    problem = cr.Problem({"x": (0, 2)}, [("1 + 1j*x", [[1]])], [1], [[1j]])
    assert problem._system.dtype == complex
    assert not problem._system.hermitian
    np.testing.assert_allclose(problem.solve_outputs([1]), [0.5 + 0.5j], rtol=3e-16)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [1, 2, 15])
def test_solves_agree_with_dense_ones(kind, size):
    problem = random_problem(kind, size=size, varying=True)
    point = problem.sample(1, rng=size)[0]
    A, b, L, R, R_Z = dense(problem, point)
    np.testing.assert_allclose(problem.solve(point), np.linalg.solve(A, b), rtol=1e-11)
    values = problem.solve_outputs(point)
    np.testing.assert_allclose(values, L @ np.linalg.solve(A, b), rtol=1e-11)
    assert np.array_equal(R, R.conj().T)
    assert np.linalg.eigvalsh(R).min() > 0
    norm = np.sqrt(np.vdot(values, R_Z @ values).real)
    assert problem._system.output_norm(values) == pytest.approx(norm, rel=1e-13)
    if size > 1:
        assert problem._system.hermitian == (kind in ("spd", "hermitian"))


FORMATS = [sp.coo_array, sp.csc_matrix, sp.csr_array, sp.dia_array, sp.dok_array, sp.lil_matrix]


@pytest.mark.parametrize("convert", [np.asarray, np.ndarray.tolist, *FORMATS])
@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.int64, bool, np.complex64])
def test_every_kind_of_array_becomes_double(convert, dtype):
    def given(values):
        return convert(np.array(values, dtype))

    problem = diagonal(
        operator=[("x1", given(np.diag([1, 0, 1]))), ("x2", given(np.diag([0, 1, 1])))],
        rhs=given([[1], [1], [1]]),
        output=given([[1, 0, 0], [0, 1, 1]]),
    )
    assert problem._system.fingerprint() == diagonal()._system.fingerprint()


def test_duplicates_are_summed_in_double_and_not_in_the_users_matrix():
    A = sp.coo_array((np.array([200, 200], np.uint8), ([0, 0], [0, 0])))
    assert cr.Problem({"x": (1, 2)}, A, [400], [1]).solve([1]) == 1
    assert A.nnz == 2


def test_input_is_copied():
    A, b, L = sp.csr_array(np.eye(3) + 1), np.ones(3), np.eye(3)
    R, weights, reference = sp.csr_array(np.eye(3)), np.full(3, 2.0), np.ones(2)
    problem = diagonal(
        operator=A, rhs=b, output=L, inner_product=R, output_product=weights, reference=reference
    )
    before = pickle.dumps(problem)
    for array in (A.data, b, L, R.data, weights, reference):
        array *= 3
    assert pickle.dumps(problem) == before


def test_problem_is_immutable():
    problem = diagonal()
    for name in ("size", "parameters", "_system", "other"):
        with pytest.raises(AttributeError):
            setattr(problem, name, 1)
    with pytest.raises(TypeError):
        problem.parameters["x1"] = (0, 1)


def test_pickles_after_its_factors_were_used():
    problem = rod("penalty")
    expected = problem._system.riesz.solve(np.ones(3)), problem.solve([1, 3])
    copy = pickle.loads(pickle.dumps(problem))
    assert copy._system.fingerprint() == problem._system.fingerprint()
    np.testing.assert_array_equal(copy._system.riesz.solve(np.ones(3)), expected[0])
    np.testing.assert_array_equal(copy.solve([1, 3]), expected[1])


def test_fingerprint_sees_every_argument():
    changes = [
        {},
        {"parameters": {"x1": (0.1, 10), "x2": cr.LogUniform(0.1, 10)}},
        {"operator": [("x2", np.diag([1, 0, 1])), ("x1", np.diag([0, 1, 1]))]},
        {"rhs": [1, 1, np.nextafter(1, 2)]},
        {"output": [[0, 1, 0], [0, 1, 1]]},
        {"inner_product": np.eye(3)},
        {"output_product": [1, 2]},
        {"reference": [1, 1]},
        {"output_names": ["a", "b"]},
    ]
    assert len({diagonal(**change)._system.fingerprint() for change in changes}) == len(changes)


def test_a_variant_of_a_system_has_its_own_factor():
    system = dataclasses.replace(diagonal()._system, inner_product=4 * sp.eye_array(3).tocsr())
    np.testing.assert_allclose(system.riesz.solve(np.ones(3)), 0.25)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"operator": [(1, np.eye(3)), ("x1", np.eye(4))]}, r"operator\[1\].*\(4, 4\).*\(3, 3\)"),
        ({"operator": np.ones((3, 2))}, r"operator has shape \(3, 2\).*square"),
        ({"operator": []}, "operator has shape"),
        ({"operator": [("x1", NAN)]}, r"operator\[0\].*nan at entry \[1, 1\]"),
        ({"operator": sp.csc_array(NAN)}, r"operator has nan at entry \[1, 1\]"),
        ({"operator": [("x3", np.eye(3))]}, r"operator\[0\].*x3"),
        ({"operator": [("log(x1 - 9)", np.eye(3))]}, r"x1=5.05.*operator\[0\].*not finite"),
        ({"operator": [(1e300, 1e300 * (np.eye(3) + 1))]}, "overflows"),
        ({"operator": np.ma.masked_invalid(NAN)}, "masked"),
        ({"rhs": np.ones(4)}, r"rhs has shape \(4,\).*\(3,\)"),
        ({"rhs": np.ones((2, 3))}, r"rhs has shape \(2, 3\).*\(3, m\).*Transpose"),
        ({"rhs": np.ones((3, 0))}, "m > 0 loads"),
        ({"rhs": np.ones((3, 2000))}, "2,000 columns, but there may be at most 1,024"),
        ({"rhs": [(1, np.ones((3, 2))), ("x1", np.ones(3))]}, r"rhs\[1\].*shape \(3, 2\) like"),
        ({"input_names": ["a", "b"]}, "input_names has 2 names, but there are 1 loads"),
        ({"rhs": np.ones((3, 2)), "input_names": ["a", "a"]}, "input_names holds 'a' 2 times"),
        ({"output_offset": np.ones(3)}, r"output_offset has shape \(3,\).*\(2,\)"),
        ({"output_offset": np.nan}, "output_offset has nan"),
        ({"output_offset": "ambient"}, "output_offset.*ambient"),
        ({"rhs": [(1, [1, 1, np.inf])]}, r"rhs\[0\].*inf at entry \[2\]"),
        ({"output": np.ones((3, 2))}, r"output has shape \(3, 2\).*\(l, 3\).*Transpose"),
        ({"output": np.ones((0, 3))}, "output has shape"),
        ({"output": [(1, np.eye(3)), (2, np.ones(3))]}, r"output\[1\].*\(1, 3\).*\(3, 3\)"),
        ({"output": NAN}, r"output has nan at entry \[1, 1\]"),
        ({"inner_product": np.eye(2)}, r"inner_product has shape \(2, 2\).*\(3, 3\)"),
        ({"inner_product": NAN}, "inner_product has nan"),
        ({"inner_product": np.diag([1, -1, 1])}, "inner_product.*definite.*entry 1 is -1"),
        ({"inner_product": 2 - np.eye(3)}, "inner_product is not positive definite"),
        ({"inner_product": 0.3 * np.eye(3) - 0.1}, "inner_product is not positive definite"),
        ({"inner_product": np.tri(3)}, r"inner_product is not Hermitian: entry \[0, 1\]"),
        ({"output_product": np.ones(3)}, r"output_product has shape \(3,\).*\(2, 2\)"),
        ({"output_product": [1, 0]}, "output_product.*entry 1 is 0"),
        ({"output_product": [1, 1 + 1j]}, "output_product is not Hermitian"),
        ({"output_product": np.ones((2, 2))}, "output_product is not positive definite"),
        ({"parameters": {"x1": (2, 1), "x2": (0, 1)}}, "x1.*low <= high"),
        ({"reference": [1, 2, 3]}, "reference"),
        ({"output_names": ["a"]}, "1 names.*2 outputs"),
        ({"output_names": ["a", "a"]}, "'a' 2 times"),
    ],
)
def test_bad_values_are_named(change, message):
    with pytest.raises(cr.InputError, match=message):
        diagonal(**change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"operator": ("x1", np.eye(3))}, "Put it in a list"),
        ({"operator": [("x1", np.eye(3)), np.eye(3)]}, r"operator\[1\] must be a"),
        ({"operator": [(np.eye(3), "x1")]}, "pairs"),
        ({"operator": [sp.eye_array(3), sp.eye_array(3)]}, "pairs"),
        ({"operator": [(len, np.eye(3))]}, r"operator\[0\].*number or a string"),
        ({"rhs": None}, "rhs is a NoneType"),
        ({"output": "L.mtx"}, "output is a str"),
        ({"output_names": "ab"}, "output_names must be a list"),
    ],
)
def test_bad_types_are_named(change, message):
    with pytest.raises(cr.InputTypeError, match=message):
        diagonal(**change)


def test_zero_terms_are_dropped_but_one_is_kept():
    operator = [("x1", np.zeros((3, 3))), ("x2", np.eye(3))]
    problem = diagonal(operator=operator, rhs=np.zeros(3), output=np.zeros((2, 3)))
    system = problem._system
    assert system.operator.labels == ("operator[1] (coefficient 'x2')",)
    assert (len(system.rhs), len(system.output)) == (1, 1)
    np.testing.assert_array_equal(problem.solve_outputs([1, 2]), [0, 0])


def test_samples_follow_the_seed():
    problem = diagonal()
    np.testing.assert_array_equal(problem.sample(5, rng=1), problem.sample(5, rng=1))
    assert not np.array_equal(problem.sample(5), problem.sample(5))
    with pytest.raises(cr.InputError, match="rng"):
        problem.sample(5, rng="one")


def test_summaries():
    problem = rod(output_names=["<script>&"])
    assert "5 (2 constrained)" in repr(problem)
    assert "real, symmetric" in repr(problem)
    assert "&lt;script&gt;&amp;" in problem._repr_html_()
    assert "<script>" not in problem._repr_html_()
