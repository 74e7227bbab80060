"""Each library behind the solvers, against dense linear algebra."""

import ctypes
import gc
import pickle
import sys
import weakref
from collections import Counter
from types import ModuleType

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import certrom as cr
from certrom._offline.snapshots import source
from certrom._problem import system
from certrom._problem.backends import cholmod, memory, patterns, rslab, superlu, superlu_pivots
from certrom._problem.backends.factors import BlockFactor, own_csc
from certrom._problem.inertia import Inertia, negative_directions
from certrom._problem.solvers import Direct, make_solver
from support.clocks import FACTORIZERS
from support.problems import cube, dense, grid_laplacian, random_problem, string
from support.solvers import DIRECT, needs_cholmod, needs_rslab

seeded = settings(derandomize=True, max_examples=30, deadline=None, database=None)


def solid(side=20, shift=0.1, seed=0):
    return own_csc(grid_laplacian(side, seed, 3) + shift * sp.eye_array(side**3))


def random_hermitian(rng, size, is_complex):
    entries = rng.normal(size=(size, size)) + is_complex * 1j * rng.normal(size=(size, size))
    entries = (entries if is_complex else entries.real) * (rng.random((size, size)) < 0.2)
    return entries + entries.conj().T + np.diag(rng.normal(size=size))


@pytest.fixture
def libraries(monkeypatch):
    """Counts the factorisations by the name of the class, or the module, that makes them."""
    counts = Counter()
    for owner, name in FACTORIZERS:

        def counted(*arguments, owner=owner, function=getattr(owner, name), **options):  # noqa: B008
            counts[owner.__name__.rpartition(".")[2]] += 1
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, counted)
    return counts


@pytest.mark.parametrize("name", DIRECT)
@seeded
@given(st.integers(0, 2**32), st.integers(1, 30), st.booleans())
def test_pivots_have_the_signs_of_the_eigenvalues_in_any_units(name, seed, size, is_complex):
    rng, backend = np.random.default_rng(seed), Direct(name)
    H, units = random_hermitian(rng, size, is_complex), 2.0 ** rng.integers(-60, 60, size)
    values = np.linalg.eigvalsh(H)
    for count, shift in [(0, values[0] - 1e-9), (1, values[0] + 1e-9), (size, values[-1] + 1)]:
        shifted = sp.csr_array(units[:, None] * (H - shift * np.eye(size)) * units)
        assert (backend.definite(shifted) is None) == (count > 0)
        assert Inertia.of(shifted, units, backend).negative == count


@pytest.mark.parametrize("name", DIRECT)
def test_a_singular_or_undefined_matrix_is_not_definite_and_nothing_is_printed(name, capfd):
    for entries in [[1, 1], [1, 1]], [[1, 2], [2, 1]], [[1, np.nan], [np.nan, 1]], [[0, 0], [0, 0]]:
        assert Direct(name).definite(sp.csr_array(np.array(entries, float))) is None
    if sys.platform != "win32":
        ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", ["spd", "hermitian"])
def test_negative_directions(kind):
    A = dense(random_problem(kind, size=12), [1, 1, 1])[0]
    eigenvalues = np.linalg.eigvalsh(A)
    for count, shift in enumerate([0, *(eigenvalues[1:] + eigenvalues[:-1]) / 2]):
        shifted = sp.csr_array(A - shift * np.eye(12))
        X = negative_directions(shifted, limit=3)
        assert X.shape == (12, min(count, 3))
        assert (np.sum(X.conj() * (shifted @ X), axis=0).real < 0).all()


@pytest.mark.parametrize("name", DIRECT)
@pytest.mark.parametrize("kind", ["definite", "indefinite", "convective", "damped", "hermitian"])
def test_a_solid_mesh_is_solved_by_the_library_that_is_named(name, kind, libraries):
    A, one = solid(), sp.eye_array(20**3)
    skew = sp.triu(A, 1) - sp.tril(A, -1)
    A = {
        "definite": A,
        "indefinite": A - 0.3 * one,
        "convective": A + 0.7 * skew,
        "damped": A - (0.3 + 0.01j) * one,
        "hermitian": A + 0.01j * skew,
    }[kind]
    factor, X = Direct(name).factorize(A), np.random.default_rng(0).normal(size=(20**3, 3))
    np.testing.assert_allclose(factor.solve(A @ X), X, atol=1e-8)
    np.testing.assert_allclose(factor.solve(A.conj().T @ X, adjoint=True), X, atol=1e-8)
    assert name != "rslab" or libraries.keys() == {"Rslab"}


@pytest.mark.parametrize("name", DIRECT)
def test_a_floating_solid_is_refused_without_the_slow_way(name, libraries):
    with pytest.raises(cr.SolveError, match="singular"):
        Direct(name).factorize(solid(shift=0))
    assert libraries.total() <= 2


@pytest.mark.parametrize("name", DIRECT)
@pytest.mark.parametrize("case", ["energy", "search", "modes"])
def test_the_proofs_go_through_the_named_back_end(name, case, libraries):
    problem = string(0.5, 3.5, damping=0.1) if case == "modes" else random_problem("spd")
    libraries.clear()
    model = cr.reduce(problem, solver=name, stability="scm" if case == "search" else "auto")
    assert model.guarantee == "certified"
    assert libraries.total() > model.history.factorizations
    allowed = {"splu": {"superlu"}, "cholmod": {"Cholmod", "superlu"}, "rslab": {"Rslab"}}
    assert libraries.keys() <= allowed[name]
    assert name != "cholmod" or libraries["Cholmod"]


@needs_rslab
def test_auto_takes_rslab_for_a_solid_mesh_alone(pytestconfig):
    if pytestconfig.getoption("--solver") != "auto":
        pytest.skip("--solver overrides the choice")
    assert Direct().choice(solid()) == "rslab"
    assert Direct().choice(own_csc(grid_laplacian(150))) != "rslab"


@pytest.mark.parametrize(("library", "word"), [(cholmod, "scikit-sparse"), (rslab, r"\[fast\]")])
def test_a_missing_library_is_named(library, word, monkeypatch):
    monkeypatch.setattr(library, "module", lambda: None)
    with pytest.raises(cr.MissingDependencyError, match=word):
        make_solver(library.__name__.rpartition(".")[2])


def test_a_folder_with_the_name_of_a_library_is_not_taken_for_it(monkeypatch):
    for name in "rslab", "sksparse", "pymetis":  # Python imports such a folder as an empty module
        monkeypatch.setitem(sys.modules, name, ModuleType(name))
    monkeypatch.delitem(sys.modules, "sksparse.cholmod", raising=False)
    assert rslab.module.__wrapped__() is None
    assert cholmod.module.__wrapped__() is None
    assert sorted(patterns._dissection(own_csc(abs(grid_laplacian(5))))) == list(range(25))


@pytest.mark.parametrize(
    "name", [pytest.param("cholmod", marks=needs_cholmod), pytest.param("rslab", marks=needs_rslab)]
)
def test_an_analysis_is_shared_and_freed(name):
    solver, load, known = Direct(name), np.ones(125), set(patterns._analyses)
    first, second = solver.factorize(solid(5, 1)), solver.factorize(solid(5, 2))
    (key,) = set(patterns._analyses) - known
    np.testing.assert_allclose([first.solve(load), 2 * second.solve(load)], 1)
    other = pickle.loads(pickle.dumps(solver))
    np.testing.assert_allclose(other.factorize(4 * sp.eye_array(125)).solve(load), 0.25)
    del solver, first, second
    assert key not in patterns._analyses


def test_nested_dissection_is_computed_once_for_a_pattern_and_fills_less(monkeypatch):
    pymetis = pytest.importorskip("pymetis")
    calls, dissect = [], pymetis.nested_dissection
    monkeypatch.setattr(pymetis, "nested_dissection", lambda g: calls.append(1) or dissect(g))
    first, second = (Direct("splu").definite(solid(23, seed=seed)) for seed in (0, 1))
    assert len(calls) == 1
    assert first.costs == second.costs._replace(solve=first.costs.solve)
    assert patterns.ordering(solid(23)).entries == first.costs.entries
    plain = sp.linalg.splu(solid(23), "MMD_AT_PLUS_A", 0, 1, options={"SymmetricMode": True})
    assert 2 * first.costs.entries < 0.9 * plain.nnz


def test_without_pymetis_superlu_orders_by_itself(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    A = solid(21)
    assert patterns.is_bulky(A)
    np.testing.assert_allclose(Direct("splu").factorize(A).solve(np.ones(21**3)), 10)


def test_a_dense_row_is_eliminated_last():
    mean = sp.csr_array(np.ones((1, 120**2)))
    A = own_csc(sp.block_array([[sp.eye_array(1), mean], [mean.T, grid_laplacian(120)]]))
    assert patterns.ordering(A).order[-1] == 0


def test_the_root_of_a_reordered_product():
    A = solid()
    x = np.random.default_rng(0).normal(size=(20**3, 1))
    y = superlu.cholesky_root(A, x)
    assert y.T @ Direct().definite(A).solve(y) == pytest.approx(x.T @ x)


@seeded
@given(st.integers(0, 2**32), st.integers(1, 40))
def test_the_entries_of_a_factor_are_counted_beforehand(seed, size):
    rng = np.random.default_rng(seed)
    H, order = -abs(random_hermitian(rng, size, False)), rng.permutation(size)
    H += np.diag(1 - 2 * H.sum(axis=0))  # an M-matrix, so that nothing cancels
    expected = np.count_nonzero(np.linalg.cholesky(H[order][:, order]))
    assert patterns.factor_entries(own_csc(H), order) == expected


@seeded
@given(st.integers(0, 2**32), st.integers(1, 60), st.booleans())
def test_pivots_are_read_in_place(seed, size, is_complex):
    H = own_csc(random_hermitian(np.random.default_rng(seed), size, is_complex))
    lu = superlu.eliminate(H, 0.0).lu
    assert superlu_pivots._layout_holds(), "SciPy has changed, so each proof now copies its factors"
    np.testing.assert_array_equal(superlu_pivots.pivots_of(lu), lu.U.diagonal().real)


def test_under_another_layout_the_copies_are_freed(monkeypatch):
    monkeypatch.setattr(superlu_pivots, "_layout_holds", lambda: False)
    lu = superlu.eliminate(solid(4), 0.0).lu
    expected, copy = lu.U.diagonal(), weakref.ref(lu.L.data)
    np.testing.assert_array_equal(superlu_pivots.pivots_of(lu), expected)
    assert copy() is None
    np.testing.assert_allclose(lu.solve(np.ones(64)), 10)


def test_a_matrix_past_the_limit_of_superlu_is_told_so(monkeypatch):
    monkeypatch.setattr(superlu, "_MOST_INDICES", 30_000)
    with pytest.raises(MemoryError, match=r"1,000 unknowns.*at most 1,000,.*\[fast\]") as caught:
        Direct("splu").factorize(solid(10))
    assert isinstance(caught.value, cr.SolveError)


@pytest.mark.parametrize("name", DIRECT)
def test_a_factor_past_the_memory_is_refused_beforehand(name, monkeypatch):
    problem = cube(20)
    monkeypatch.setattr(memory, "_TRIFLE", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**20)
    message = r"need 0\.0\d+ GiB of memory, and 0\.000977 are free.*coarser mesh"
    with pytest.raises(MemoryError, match=message):
        problem.solve([1, 1, 1], solver=name)
    with pytest.raises(cr.BuildError, match=message):
        cr.reduce(problem, solver=name)
    with pytest.raises(cr.SolveError, match=message):
        cube(20)


def test_garbage_does_not_keep_a_large_factor_out(monkeypatch):
    mesh = ModuleType("mesh")
    mesh.mapping, left = mesh, weakref.ref(mesh)
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**30 if left() else 2**32)
    with pytest.raises(cr.SolveError, match="need 2 GiB"):
        memory.require_memory(solid(3), 2**31)
    del mesh
    memory.require_memory(solid(3), 2**31)
    assert left() is None


def test_superlu_out_of_memory_is_explained(monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(superlu, "splu", exhausted)
    with pytest.raises(cr.SolveError, match=r"run out of memory.*coarser mesh"):
        Direct("splu").factorize(solid(3))


@pytest.mark.parametrize(("limit", "expected"), [("max", 3072), ("2000", 2524), (None, 3072)])
def test_the_memory_of_a_container_counts(tmp_path, limit, expected):
    assert memory.available_bytes(tmp_path) == np.inf
    files = {"proc/meminfo": "MemTotal:  9 kB\nMemAvailable:   2 kB\nSwapFree:  1 kB\n"}
    if limit is not None:
        files["sys/fs/cgroup/memory.max"] = f"{limit}\n"
        files["sys/fs/cgroup/memory.stat"] = "anon 500\nfile 700\nanon_thp 0\n"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.available_bytes(tmp_path) == expected


@pytest.mark.parametrize("reference", [None, [9, 9, 9]], ids=["own product", "another"])
def test_a_build_never_holds_more_than_two_factors(reference, monkeypatch):
    """And one alone while it iterates. Small pieces of the terms do not count."""
    alive, peaks, create = weakref.WeakSet(), [], BlockFactor.__init__
    iterate, while_iterating = source.iterated_snapshot, []

    def counted(factor, routine, matrix, costs):
        create(factor, routine, matrix, costs)
        if matrix.shape[0] >= 500:
            alive.add(factor)
        peaks.append(len(alive))

    monkeypatch.setattr(BlockFactor, "__init__", counted)
    monkeypatch.setattr(system, "_LARGE_FACTOR_BYTES", 0)
    monkeypatch.setattr(
        source, "iterated_snapshot", lambda *a: while_iterating.append(len(alive)) or iterate(*a)
    )
    gc.disable()  # a factor in a cycle would be freed too late
    try:
        problem = cube(14, reference=reference)
        cr.reduce(problem, rtol=1e-2, estimator="energy", snapshots="iterative")
    finally:
        gc.enable()
    assert max(peaks) == 2
    assert set(while_iterating) == {1}
