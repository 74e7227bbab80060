"""Exported FMUs, as FMPy sees them."""

import ctypes
import json
import platform
import re
import shutil
import zipfile

import numpy as np
import pytest

import certrom as cr
from certrom._cli import main
from certrom._cli.fmu.package import platform_folder
from support.fmus import export, fmi2, fmpy, instance, validate_fmu
from support.native import command, run, tool
from support.stored import DATA, ROD


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("name", ["energy", "complex", "inverse"])
def test_fmpy_validates_and_simulates(name, kind, tmp_path):
    source = DATA / "format1" / f"{name}.certrom"
    path = export(source, tmp_path)
    assert validate_fmu(path) == []
    fields = [("time", float), ("x", float), ("y", float)]
    ramp = np.array([(0, 0.2, 5), (1, 12, 0.5)], dtype=fields)
    names = [variable.name for variable in fmpy.read_model_description(path).modelVariables]
    table = fmpy.simulate_fmu(
        path, stop_time=1, output_interval=0.05, input=ramp, output=names, fmi_type=kind
    )

    model = cr.load(source)
    results = [model.evaluate([x, y]) for x, y in zip(table["x"], table["y"], strict=True)]
    assert len(np.unique(table["x"])) > 10
    for i, output in enumerate(model.output_names):
        is_complex = name == "complex"
        values = (
            table[f"{output}_real"] + 1j * table[f"{output}_imag"] if is_complex else table[output]
        )
        np.testing.assert_array_equal(values, [result.values[i] for result in results])
        np.testing.assert_array_equal(table[f"{output}_bound"], [r.bounds[i] for r in results])
    for field in ("norm_bound", "status", "certified"):
        np.testing.assert_array_equal(table[field], [getattr(result, field) for result in results])
    assert table["status"][-1] & cr.Status.OUTSIDE
    # An event, which is recorded twice, announces each new status.
    has_events = len(np.unique(table["time"][:-2])) < len(table) - 2
    assert has_events == (kind == "ModelExchange")


def test_outputs_follow_the_inputs_and_states_roll_back(tmp_path):
    with instance(export(ROD, tmp_path), tmp_path) as (block, ref, _):
        inputs, middle = [ref["left"], ref["right"]], [ref["middle"]]
        assert block.getReal(inputs) == pytest.approx([1, 4.25])
        block.setReal(inputs, [1, 3])
        assert block.getReal(middle) == pytest.approx([0.75])
        state = block.getFMUstate()
        saved = block.serializeFMUstate(state)
        block.freeFMUstate(state)
        block.setReal(inputs, [2, 2])
        block.doStep(0, 1.5)
        assert block.getReal(middle) == pytest.approx([0.5])
        assert block.getRealStatus(fmi2.fmi2LastSuccessfulTime) == 1.5
        state = block.deSerializeFMUstate(saved)
        block.setFMUstate(state)
        block.freeFMUstate(state)
        assert block.getReal(middle) == pytest.approx([0.75])
        assert block.getRealStatus(fmi2.fmi2LastSuccessfulTime) == 0
        block.reset()
        assert block.getReal(middle) == pytest.approx([4.25 / 5.25])


def test_directional_derivatives_of_a_complex_model(tmp_path):
    source = DATA / "format1" / "complex.certrom"
    with instance(export(source, tmp_path), tmp_path) as (block, ref, _):
        outputs = [ref[f"s{i}_{part}"] for i in range(3) for part in ("real", "imag")]
        for point in ([2.0, 3.0], [0.5, 1.0]):
            block.setReal([ref["x"], ref["y"]], point)
            changes = block.getDirectionalDerivative(outputs, [ref["y"], ref["x"]], [0.5, -2])
            expected = cr.load(source).jacobian(point) @ [-2, 0.5]
            np.testing.assert_allclose(np.array(changes).view(complex), expected, rtol=1e-12)


def test_trouble_is_logged(tmp_path):
    path = export(ROD, tmp_path)
    with instance(path, tmp_path) as (block, ref, messages):
        block.setReal([ref["left"], ref["right"]], [0, 0])
        assert np.isnan(block.getReal([ref["middle"]])).all()
        assert "cannot be solved" in messages.pop()
        assert block.getInteger([ref["status"]]) == [7]
        assert not block.getBoolean([ref["certified"]])[0]
        for call, words in [
            (lambda: block.setReal([ref["right"]], [np.nan]), "'right' must be finite"),
            (lambda: block.setReal([ref["middle"]], [1]), "not that of an input"),
            (lambda: block.getReal([99]), "reference 99"),
            (lambda: block.setInteger([0], [1]), "no variable"),
            (lambda: block.deSerializeFMUstate(b"short", ctypes.c_void_p()), "another model"),
        ]:
            with pytest.raises(Exception, match="status 3"):
                call()
            assert words in messages.pop()
    with pytest.raises(RuntimeError, match="GUID"), instance(path, tmp_path / "2", guid="{0}"):
        pass


def test_awkward_names_stay_distinct_and_valid(tmp_path):
    names = ["k", "k_bound", "norm", '<a & "b">\x01', "Δ T"]
    parameters = {"k": (1, 2), "status": (1, 2)}
    problem = cr.Problem(
        parameters, [("k + status", np.eye(5))], np.ones(5), np.eye(5), output_names=names
    )
    cr.project(problem, primal=np.ones((5, 1))).save(tmp_path / "2 é.v1.certrom")
    facts = json.loads(command("export", tmp_path / "2 é.v1.certrom", "--json"))
    assert validate_fmu(facts["fmu"]) == []
    assert facts["inputs"] == ["k", "status_2"]
    assert facts["outputs"][-3:] == ["norm_bound", "status", "certified"]
    assert len({*facts["inputs"], *facts["outputs"]}) == 15
    assert fmpy.simulate_fmu(facts["fmu"], stop_time=1)["Δ T"][-1] == pytest.approx(1 / 3)


def test_references_are_distinct_and_dependencies_are_listed(tmp_path):
    description = fmpy.read_model_description(export(ROD, tmp_path))
    references = [variable.valueReference for variable in description.modelVariables]
    assert len(set(references)) == len(references)
    for unknown in description.outputs:
        assert [variable.name for variable in unknown.dependencies] == ["left", "right"]


@pytest.mark.parametrize(
    ("system", "machine", "folder"),
    [
        ("linux", "x86_64", "linux64"),
        ("win32", "AMD64", "win64"),
        ("linux", "aarch64", "aarch64-linux"),
        ("darwin", "arm64", "aarch64-darwin"),
        ("win32", "ARM64", "aarch64-windows"),
    ],
)
def test_the_binary_is_in_the_folder_of_its_processor(system, machine, folder, monkeypatch):
    monkeypatch.setattr("sys.platform", system)
    monkeypatch.setattr("platform.machine", lambda: machine)
    assert platform_folder() == folder


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_it_tells_its_glibc_and_holds_the_licences(tmp_path):
    facts = json.loads(command("export", ROD, "-o", tmp_path / "rod.fmu", "--json"))
    with zipfile.ZipFile(facts["fmu"]) as fmu:
        binary = fmu.extract(f"binaries/{facts['platform']}/rod.so", tmp_path)
        assert b"Niels Lohmann" in fmu.read("documentation/licenses/nlohmann_json.txt")
        assert b"mozilla.org/MPL" in fmu.read("documentation/licenses/NOTICE.txt")
    needed = re.findall(r"GLIBC_(2\.\d+)", run(tool("objdump"), "-p", binary))
    assert facts["glibc"] == max(needed, key=lambda version: int(version[2:]))


def test_an_export_is_reproducible(tmp_path):
    export(ROD, tmp_path)
    first = (tmp_path / "block.fmu").read_bytes()
    export(shutil.copy(ROD, tmp_path), tmp_path)
    assert (tmp_path / "block.fmu").read_bytes() == first


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        (ROD, "model.zip", "must end in .fmu"),
        (ROD, "absent/model.fmu", "No such file"),
        (ROD.with_suffix(".checkpoint"), "model.fmu", "cannot load"),
    ],
)
def test_mistakes_write_nothing(source, target, words, tmp_path, capsys):
    assert main(["export", str(source), "-o", str(tmp_path / target)]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_each_load_has_outputs_of_its_own(tmp_path):
    source = DATA / "format1" / "loads.certrom"
    path, model = export(source, tmp_path), cr.load(source)
    assert validate_fmu(path) == []
    result = model.evaluate([2, 3])
    with instance(path, tmp_path) as (block, references, _):
        block.setReal([references["x"], references["y"]], [2, 3])
        found = block.getReal([references[name] for name in ("s5.b", "s5.b_bound", "norm_bound")])
        slope = block.getDirectionalDerivative([references["s5.b"]], [references["x"]], [1])
    expected = result.values[5, 1], result.bounds[5, 1], np.linalg.norm(result.norm_bound)
    np.testing.assert_allclose(
        [*found, *slope], [*expected, model.jacobian([2, 3])[5, 1, 0]], 1e-14
    )
