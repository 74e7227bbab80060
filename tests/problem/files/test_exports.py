"""Matrices as solvers export them: whole, at their nodes, and never half without a word."""

import gzip
import importlib.util
import io
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import certrom as cr
from certrom._problem.files.matlab import read_matlab
from support import exports
from support.exports import LOAD, LOADS, NODES, TEXTS, K

VARIANTS = [
    str.encode,
    lambda text: ("\ufeff" + text.replace("\n", "  \r\n\r\n")).encode(),
    lambda text: text.rstrip().encode("utf-16"),
    lambda text: gzip.compress(text.encode()),
]
UNSYMMETRIC = K + np.triu(K, 1)
ONES = "{ ones = true }"


@pytest.fixture
def stated(tmp_path):
    """The dense A, b and L of a problem file with these values, at k = 1."""

    def stated(files, operator, rhs=ONES, output=ONES):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        text = f"operator = {operator}\nrhs = {rhs}\noutput = {output}\n[parameters]\nk = [1, 2]\n"
        (tmp_path / "p.toml").write_text(text)
        given = cr.Problem.from_file(tmp_path / "p.toml")._definition
        return [sp.csr_array(terms.at(np.ones(1))).toarray() for terms in given.sums[:3]]

    return stated


@pytest.mark.parametrize("name", TEXTS)
def test_each_text_gives_the_whole_matrix(stated, name):
    for variant in VARIANTS:
        assert_array_equal(stated({name: variant(TEXTS[name])}, f'"{name}"')[0], K)
    assert_array_equal(stated({}, f'{{ file = "{name}", mirror = "symmetric" }}')[0], K)


@pytest.mark.parametrize("name", LOADS)
def test_each_load(stated, name):
    for variant in VARIANTS:
        files = {"K": TEXTS["half.rb"], name: variant(LOADS[name])}
        _, b, L = stated(files, '"K"', f'"{name}"', f'{{ stack = ["{name}", {ONES}] }}')
        assert_array_equal([b[:, 0], L[0]], [LOAD, LOAD])


def test_a_sparse_load_needs_a_base_and_two_columns_can_be_kept(stated):
    files = {"K": TEXTS["half.rb"], "b": "2 0.5\n4 1.5\n", "c": LOADS["elmer.dat"]}
    with pytest.raises(cr.FileFormatError, match="Add base"):
        stated(files, '"K"', '"b"')
    assert_array_equal(stated({}, '"K"', '{ file = "b", base = 1 }')[1].T, [[0, 0.5, 0, 1.5, 0, 0]])
    assert_array_equal(stated({}, '"K"', '{ file = "c", columns = 2 }')[1][:, 0], LOAD)
    assert stated({}, '"K"', '{ file = "c", layout = "dense" }')[1].shape == (6, 2)
    assert stated({}, '"K"', output='{ file = "c", transpose = true }')[2].shape == (2, 6)


@pytest.mark.parametrize("integer", [">i4", ">i8"])
@pytest.mark.parametrize("scalar", [">f4", ">f8", ">c16"])
def test_petsc_binary_of_any_types(stated, integer, scalar):
    matrix = UNSYMMETRIC * (1 + 2j if scalar == ">c16" else 1)
    files = {"A": exports.petsc(matrix, LOAD, integer, scalar)}
    A, b, _ = stated(files, '"A"', '{ file = "A", variable = "vector" }')
    assert_array_equal(A, matrix)
    assert_array_equal(b[:, 0], LOAD)
    with pytest.raises(cr.FileFormatError, match=r"name one of its variables.*vector"):
        stated({}, '"A"', '"A"')


def test_unsymmetric_matrices_stay_so(stated):
    entries = [(*NODES[i], *NODES[j], UNSYMMETRIC[i, j]) for i, j, _ in exports.ENTRIES]
    for text in (
        "".join("{};{};{};{};{}\n".format(*entry) for entry in entries).replace(".", ","),
        exports.substructure(UNSYMMETRIC, unsymmetric=True),
        exports.boeing(UNSYMMETRIC, "RUA"),
    ):
        assert_array_equal(stated({"A": text}, '"A"')[0], UNSYMMETRIC)


def test_further_matrices_of_a_file(stated):
    operator = '[{ file = "S" }, { file = "S", variable = "MASS" }]'
    files = {"S": TEXTS["substructure.mtx"], "H": TEXTS["whole.rua"]}
    A, b, _ = stated(files, operator, '{ file = "H", variable = "rhs" }')
    assert_array_equal(A, K + np.eye(6))
    assert_array_equal(b[:, 0], LOAD)


def test_a_stiffness_is_not_taken_for_the_mass(stated):
    text = TEXTS["substructure.mtx"]
    with pytest.raises(cr.FileFormatError, match="only a stiffness"):
        stated({"S": text[: text.upper().rindex("*MATRIX")]}, '"S"\nmass = "S"')


def test_a_complex_right_hand_side_in_a_file_of_its_own(stated):
    text = "Title\nrhsrd CASE     c 6 1 6\n(4F5.1)\n" + exports.fields("{:5.1f}", 4, range(12))
    b = stated({"K": TEXTS["half.rb"], "b": text}, '"K"', '"b"')[1]
    assert_array_equal(b[:, 0], np.arange(12.0).view(complex))


def test_a_load_of_some_processes_is_refused(stated):
    with pytest.raises(cr.FileFormatError, match="only some processes"):
        stated({"K": TEXTS["half.rb"], "b": LOADS["joined.txt"].split("3 5")[0]}, '"K"', '"b"')


def test_fortran_numbers_without_a_letter_or_a_point(stated):
    text = (
        "Title\n1 1 1 1\nRUA 2 2 3 0\n(3I1) (3I1) (1P,3F8.2)\n134\n122\n 1.5+101    -250  2.5D-1\n"
    )
    A = stated({"A": text}, '{ file = "A", mirror = "none" }')[0]
    assert_array_equal(A, [[1.5e101, 0], [-0.25, 0.25]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXTS["substructure.mtx"].rsplit("\n", 2)[0], "Abaqus.*cut short"),
        (2 * TEXTS["substructure.mtx"], "Abaqus.*several elements"),
        (TEXTS["half.rb"].rsplit("\n", 2)[0], "Boeing.*cut short"),
        (TEXTS["half.rb"].replace("rsa", "rse"), "Boeing.*unassembled"),
        (exports.boeing(UNSYMMETRIC, "RSA"), "Boeing.*disagree.*RUA"),
        (TEXTS["freefem.txt"].rsplit("\n", 2)[0], "FreeFEM.*cut short"),
        (TEXTS["joined.txt"].split("4 6 4 6")[0], "hypre.*only some processes"),
        (TEXTS["petsc.m"].split("];")[0], "PETSc.*cut short"),
        (TEXTS["petsc.m"] + LOADS["petsc.m"], "PETSc.*several arrays"),
        (TEXTS["petsc.m"].replace("];", "] * 1e3;"), "PETSc.*followed by"),
        (exports.petsc(K, LOAD)[:-60], "PETSc.*cut short"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_damage_is_named(stated, content, message):
    with pytest.raises(cr.FileFormatError, match=message):
        stated({"A": content}, '"A"')


@pytest.mark.slow
def test_op4_is_read_through_its_library_or_refused_by_name(stated):
    if importlib.util.find_spec("pyyeti"):
        assert_array_equal(stated({"A": exports.op4(UNSYMMETRIC)}, '"A"')[0], UNSYMMETRIC)
        twice = {"A": exports.op4(K) + exports.op4(UNSYMMETRIC)}
        assert_array_equal(stated(twice, '{ file = "A", variable = "KAA.1" }')[0], K)
        with pytest.raises(cr.FileFormatError, match=r"KAA\.1.*KAA\.2"):
            stated(twice, '{ file = "A", variable = "KAA" }')
    else:
        with pytest.raises(cr.MissingDependencyError, match=r"Nastran OP4.*pip install pyyeti"):
            stated({"A": exports.op4(K)}, '"A"')


def test_a_mat_file_that_also_holds_an_object(tmp_path):
    def element(kind, data):
        return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<2I", kind, 0)) + b"".join(parts))

    handle = matrix(13, element(5, struct.pack("<2i", 1, 1)), element(1, b""), element(6, bytes(4)))
    names = (element(1, name) for name in (b"when", b"MCOS", b"datetime"))
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"K": K})
    data = stream.getvalue()
    (tmp_path / "K.mat").write_bytes(data[:128] + matrix(17, *names, handle) + data[128:])
    assert_array_equal(read_matlab(tmp_path / "K.mat", "5", ["K"], 1 << 28)[0], K)


PARTS = {
    "a.sti": "1 1 2.\n1 2 -1.\n2 2 1.\n",
    "a.dof": "5.1\n3.1\n",
    "b.sti": "1 1 4.\n1 2 -4.\n2 2 4.\n",
    "b.dof": "3.1\n10.1\n",
}


def test_parts_are_joined_at_their_nodes(stated):
    operator = '[{ file = "a.sti" }, { file = "b.sti" }]'
    A, b, L = stated(PARTS, operator, "{ nodes = [10, 3] }", "{ nodes = [10, 5] }")
    assert_allclose(L @ np.linalg.solve(A, b), [[2.25, 2], [1, 1]])
    _, b, L = stated(PARTS, operator, *["{ nodes = [10, 3, 5] }"] * 2)
    assert_array_equal(b, L.T)


def test_a_part_with_the_wrong_list_of_unknowns_or_none_is_not_silent(stated):
    files = {"K": TEXTS["half.rb"], "a.sti": PARTS["a.sti"]}
    with pytest.warns(cr.InputWarning, match=r"a\.sti\) has 2 of the 6 unknowns"):
        stated(files, '[{ file = "K" }, { file = "a.sti", base = 1 }]')
    with pytest.raises(cr.FileFormatError, match="ends at unknown 2 of 3"):
        stated({"a.dof": PARTS["a.dof"] + "7.1\n"}, '"a.sti"')


def test_nodes_and_directions_pick_unknowns(stated):
    rhs = '{ nodes = "7:8", direction = 3, total = true, factor = 2 }'
    _, b, L = stated({"A": TEXTS["abaqus.mtx"]}, '"A"', rhs, "{ nodes = 12, direction = [3, 1] }")
    assert_array_equal(b[:, 0], [0, 2, 0, 2, 0, 0])
    assert_array_equal(L, np.eye(6)[[5, 4]])
    for output, message in {
        "{ nodes = 7 }": "add 'direction', of 1, 3",
        "{ nodes = 13, direction = 1 }": "no unknown at node 13 in direction 1",
        '{ nodes = "1:99999999999", direction = 1 }': "but there are 6",
        "{ ones = true, direction = 1 }": "applies only to nodes",
    }.items():
        with pytest.raises(cr.FileFormatError, match=message):
            stated({}, '"A"', output=output)
    with pytest.raises(cr.FileFormatError, match=r"\.dof file beside"):
        stated({"K.sti": TEXTS["calculix.sti"]}, '"K.sti"', output="{ nodes = 1 }")
    with pytest.raises(cr.FileFormatError, match=r"K\.dof.*6 x 6, and not 2 x 2"):
        stated({"K.dof": PARTS["a.dof"]}, '"K.sti"')


def test_a_triangle_in_a_plain_file_is_not_silent(stated):
    with pytest.warns(cr.InputWarning, match=r'K\.txt\) is triangular.*mirror = "symmetric"'):
        assert_array_equal(stated({"K.txt": TEXTS["calculix.sti"]}, '"K.txt"')[0], np.triu(K))
    with pytest.warns(cr.InputWarning, match=r"K\.txt\) is triangular"):
        stated({"A": TEXTS["half.rb"]}, '{ sum = [{ file = "A", mirror = "none" }, "K.txt"] }')
    by_hand = stated({}, '{ sum = ["K.txt", { file = "K.txt", transpose = true }] }')[0]
    assert_array_equal(by_hand, np.triu(K) + np.tril(K))
    for name in ("K.txt", "K.sti"):
        operator = f'{{ file = "{name}", mirror = "none" }}'
        assert_array_equal(stated({name: TEXTS["calculix.sti"]}, operator)[0], np.triu(K))


def test_a_triangle_between_changes_of_basis_is_not_silent(stated):
    P = np.eye(6) + np.eye(6, k=-1) / 4
    files = {"K.txt": TEXTS["calculix.sti"]}
    basis = f"values = {P.tolist()}"
    product = f"{{ product = [{{ {basis}, transpose = true }}, %s, {{ {basis} }}] }}"
    with pytest.warns(cr.InputWarning, match=r"product\[1\] \(K\.txt\) is triangular"):
        stated(files, product % '"K.txt"')
    for mirror, whole in {"symmetric": K, "none": np.triu(K)}.items():
        found = stated(files, product % f'{{ file = "K.txt", mirror = "{mirror}" }}')[0]
        assert_allclose(found, P.T @ whole @ P)


def test_a_sum_of_oblong_matrices_may_be_a_factor(stated):
    B, C = np.eye(6, 7) + np.eye(6, 7, k=1), np.eye(7, 6) + np.eye(7, 6, k=2) / 4
    left, half, right = (f"{{ values = {each.tolist()} }}" for each in (K, B / 2, C))
    found = stated({}, f"{{ product = [{left}, {{ sum = [{half}, {half}] }}, {right}] }}")[0]
    assert_allclose(found, K @ B @ C)


def test_a_triangle_from_python_is_not_silent():
    def problem(*terms, **options):
        return cr.Problem({"k": (1, 2)}, [("k", term) for term in terms], LOAD, LOAD, **options)

    for terms in [np.triu(K)], [K, -np.tril(K) / 9], [np.eye(6), np.triu(K - 2 * np.eye(6))]:
        with pytest.warns(cr.InputWarning, match=r'triangular.*Problem mirror="symmetric"'):
            problem(*terms)
        problem(*terms, mirror="none")
    with pytest.warns(cr.InputWarning, match="mass"):
        problem(K, mass=np.triu(K))
    with pytest.warns(cr.InputWarning, match="triangular"):
        cr.Problem.from_assembler(lambda k: (k * np.triu(K), LOAD, LOAD), {"k": (1, 2)})
    problem(K, np.eye(6) - np.eye(6, k=-1))  # upwind transport
    found = problem(np.triu(K), K, mirror="symmetric").solve_outputs([1.0])
    assert_allclose(found, LOAD @ np.linalg.solve(2 * K, LOAD))
    with pytest.raises(cr.InputError, match="mirror is True"):
        problem(K, mirror=True)
