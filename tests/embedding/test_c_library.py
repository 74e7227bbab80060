"""The installed C library, from ctypes and from programs that are built against it."""

import ctypes
import os
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import certrom as cr
from support.dense_family import dense_family
from support.native import EXAMPLES, command, configuration, run, tool
from support.stored import DATA, ROD, TRANSIENT

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]
FORTRAN = ["-std=f2018", "-fcheck=all", "-ffpe-trap=invalid,zero,overflow", *STRICT]
unix_only = pytest.mark.skipif(sys.platform == "win32", reason="uses the flags of Unix compilers")


@pytest.fixture(scope="module")
def library():
    name = {"win32": "certrom.dll", "darwin": "libcertrom.dylib"}.get(sys.platform, "libcertrom.so")
    library = ctypes.CDLL(str(Path(configuration()["library_dir"]) / name))
    for function in (
        "version",
        "guarantee",
        "explanation",
        "parameter_name",
        "output_name",
        "input_name",
    ):
        getattr(library, f"certrom_{function}").restype = ctypes.c_char_p
    library.certrom_parameter_low.restype = library.certrom_parameter_high.restype = ctypes.c_double
    return library


def test_the_library_is_of_this_release(library):
    assert library.certrom_version().decode() == cr.__version__


@pytest.mark.parametrize("is_complex", [False, True])
def test_c_gives_the_bits_of_python(library, is_complex, tmp_path):
    family = dense_family(0, is_complex=is_complex, definite=not is_complex)
    model = cr.project(family.problem, primal=family.vectors(5, 1), dual=family.vectors(4, 2))
    path = tmp_path / "modèle.certrom"
    model.save(path)
    handle, workspace = ctypes.c_void_p(), ctypes.c_void_p()
    assert library.certrom_load(str(path).encode(), ctypes.byref(handle), None) == 0
    assert library.certrom_workspace_create(handle, ctypes.byref(workspace), None) == 0

    def each(function, count):
        return [function(handle, ctypes.c_size_t(i)) for i in range(count)]

    assert each(library.certrom_parameter_name, 3) == [b"x", b"y", None]
    assert each(library.certrom_parameter_low, 2) == [0.1, 0.1]
    assert each(library.certrom_parameter_high, 2) == [10, 10]
    assert each(library.certrom_output_name, 3) == [name.encode() for name in model.output_names]
    assert library.certrom_guarantee(handle).decode() == model.guarantee
    assert library.certrom_explanation(handle).decode() == model.explanation
    assert library.certrom_is_complex(handle) == is_complex

    points = family.problem.sample(19, rng=3)
    result = model.evaluate(points)
    expected = [result.values, result.bounds, result.norm_bound, result.status]
    expected.append(model.jacobian(points))
    got = [np.full_like(array, 9) for array in expected]
    *results, jacobian = (array.ctypes for array in got)
    batch = workspace, points.ctypes, ctypes.c_size_t(len(points))
    assert library.certrom_evaluate(*batch, *results, None) == 0
    assert library.certrom_jacobian(*batch, None, jacobian, None, None) == 0
    library.certrom_workspace_free(workspace)
    library.certrom_model_free(handle)
    for actual, desired in zip(got, expected, strict=True):
        np.testing.assert_array_equal(actual, desired)


@pytest.mark.parametrize(("name", "inputs"), [("rod", []), ("ports", [b"f0", b"f1"])])
def test_c_has_an_output_for_each_pair_of_an_output_and_a_load(library, name, inputs):
    handle, path = ctypes.c_void_p(), str(DATA / "format1" / f"{name}.certrom").encode()
    assert library.certrom_load(path, ctypes.byref(handle), None) == 0

    def names(kind):
        count = getattr(library, f"certrom_{kind}_count")(handle)
        read = getattr(library, f"certrom_{kind}_name")
        return [read(handle, ctypes.c_size_t(i)) for i in range(count + 1)]

    assert names("input") == [*inputs, None]
    pairs = [b"s%d.%s" % (i, load) for i in range(3) for load in inputs]
    assert names("output") == [*(pairs or [b"middle"]), None]
    library.certrom_model_free(handle)


def check_time_loop(program):
    header, *lines = run(program, ROD, "0.6").splitlines()
    left, right, value, bound, status = np.loadtxt(lines).T
    assert header == "left right middle bound status"
    assert (abs(value - right / (left + right)) <= bound).all()
    assert not status.any()
    assert abs(value[0] - 0.6) > 0.1
    assert abs(value[-1] - 0.6) < 1e-6


@unix_only
@pytest.mark.parametrize("source", ["certrom config", "pkg-config"])
def test_the_c_example_builds_and_runs(source, tmp_path):
    if source == "pkg-config":
        search = os.environ | {"PKG_CONFIG_PATH": command("config", "--pkgconfig-dir").strip()}
        flags = run(tool("pkg-config"), "--cflags", "--libs", "certrom", env=search)
    else:
        flags = command("config", "--cflags", "--libs")
    example, program = EXAMPLES / "c" / "time_loop.c", tmp_path / "time_loop"
    run(tool("cc"), "-std=c99", *STRICT, example, *shlex.split(flags), "-o", program)
    check_time_loop(program)


@unix_only
def test_an_outside_cmake_project_builds(tmp_path):
    source, build = shutil.copytree(EXAMPLES / "c", tmp_path / "source"), tmp_path / "build"
    package = command("config", "--cmake-dir").strip()
    run(tool("cmake"), "-S", source, "-B", build, f"-Dcertrom_DIR={package}")
    run(tool("cmake"), "--build", build)
    check_time_loop(build / "time_loop")


@unix_only
def test_the_cpp_header_needs_only_cpp11():
    header = Path(configuration()["include_dir"]) / "certrom.hpp"
    assert run(tool("c++"), "-std=c++11", *STRICT, "-fsyntax-only", header) == ""


@unix_only
def test_the_fortran_example_builds_and_runs(tmp_path):
    sources = [EXAMPLES / "fortran" / name for name in ("certrom.f90", "sweep.f90")]
    run(tool("gfortran"), *FORTRAN, *sources, *configuration()["libs"], "-o", "sweep", cwd=tmp_path)
    for name, l in (("residual", 3), ("collocated", 9)):
        path = DATA / "format1" / f"{name}.certrom"
        table = np.loadtxt(run(tmp_path / "sweep", path).splitlines())
        points, values, bounds, slopes = np.split(table, [2, 2 + l, 2 + 2 * l], axis=1)
        model = cr.load(path)
        np.testing.assert_array_equal(values, model(points).reshape(-1, l))
        np.testing.assert_array_equal(bounds, model.evaluate(points).bounds.reshape(-1, l))
        np.testing.assert_array_equal(slopes, model.jacobian(points).reshape(-1, l, 2)[:, 0])


@unix_only
def test_the_c_thermostat_keeps_its_limit(tmp_path):
    example, program = EXAMPLES / "c" / "power_profile.c", tmp_path / "thermostat"
    flags = shlex.split(command("config", "--cflags", "--libs"))
    run(tool("cc"), "-std=c99", *STRICT, example, *flags, "-o", program)
    times, power, *found = np.loadtxt(run(program, TRANSIENT, "2", "23").splitlines()[1:]).T
    result = cr.load(TRANSIENT).simulate([0.1, 1], times, np.outer(power, [1, 1]))
    np.testing.assert_allclose(found, [result.values[:, 0], result.bounds[:, 0]], rtol=1e-9)
    assert 22.9 < max(np.add(*found)) <= 23
    assert 0 < power[100:].mean() < 2


@unix_only
def test_fortran_runs_a_transient_model(tmp_path):
    sources = [EXAMPLES / "fortran" / name for name in ("certrom.f90", "warm_up.f90")]
    run(tool("gfortran"), *FORTRAN, *sources, *configuration()["libs"], "-o", "main", cwd=tmp_path)
    table = np.loadtxt(run(tmp_path / "main", TRANSIENT).splitlines())
    history = cr.load(TRANSIENT).start([0.1, 1])
    first = np.ravel(history.step([1, 1], 0.1))
    history.set_parameters([10, 3])
    np.testing.assert_array_equal(table, [first, *[np.ravel(history.step([1, 1], 0.1))] * 2])


@unix_only
def test_flags_survive_a_folder_with_spaces(monkeypatch, tmp_path):
    root = tmp_path / "my site's packages"
    shutil.copytree(Path(configuration()["include_dir"]).parent, root / "_native")
    monkeypatch.setattr("certrom._core.__file__", str(root / "_core.so"))
    assert shlex.split(command("config", "--cflags")) == [f"-I{root.resolve()}/_native/include"]


def test_config_without_options_lists_everything():
    names = [line.split()[0] for line in command("config").splitlines()]
    assert [name.replace("-", "_") for name in names] == list(configuration())


@unix_only
@pytest.mark.parametrize(("compiler", "name"), [("cc", "main.c"), ("c++", "main.cpp")])
def test_the_programs_of_the_manual_run(compiler, name, tmp_path):
    page = (EXAMPLES.parent / "docs" / "embedding.md").read_text(encoding="utf-8")
    (tmp_path / name).write_text(page.partition(f'title="{name}"\n')[2].partition("```")[0])
    shutil.copy(ROD, tmp_path)
    flags = shlex.split(command("config", "--cflags", "--libs"))
    run(tool(compiler), *STRICT, name, *flags, "-o", "main", cwd=tmp_path)
    assert run(tmp_path / "main", cwd=tmp_path).startswith("0.75 +- ")
