"""FMUs with states, as FMPy sees them."""

import numpy as np
import pytest

import certrom as cr
from support.fmus import export, fmpy, instance, validate_fmu
from support.stored import TRANSIENT

MODEL = cr.load(TRANSIENT)
TIMES = np.arange(1, 33) / 16
#: The inputs step up at the start. Then k changes, and later an input.
SIGNALS = np.array(
    [(0, 2, 1, 0.5), (0.5, 2, 1, 0.5), (0.5, 2, 1, 4), (1, 2, 1, 4), (1, 0, 1, 4), (2, 0, 1, 4)],
    dtype=[(name, float) for name in ("time", "chip", "coil", "k")],
)


def expected(steady):
    run, rows = MODEL.start([0.5, 3], steady=[2, 1] if steady else None), []
    for time in TIMES:
        run.set_parameters([0.5 if time <= 0.5 else 4, 3])
        rows.append(run.step([2 * (time <= 1), 1], 1 / 16))
    return np.swapaxes(rows, 0, 1)


def simulated(folder, kind, steady):
    # Older ones, which NumPy 1 needs, set a discrete input too early or not at all.
    pytest.importorskip("fmpy", minversion="0.3.32")
    path = export(TRANSIENT, folder)
    assert validate_fmu(path) == []
    run = fmpy.simulate_fmu(
        path,
        fmi_type=kind,
        stop_time=2,
        output_interval=1 / 16,
        input=SIGNALS,
        start_values={"c": 3, "steady_start": steady},
        relative_tolerance=1e-9,
    )
    run = run[[np.argmin(abs(run["time"] - time)) for time in TIMES]]
    names = MODEL.output_names, [f"{name}_bound" for name in MODEL.output_names]
    return run, *(np.column_stack([run[name] for name in each]) for each in names)


@pytest.mark.parametrize("steady", [0, 1])
def test_co_simulation_carries_the_bounds(tmp_path, steady):
    run, *found = simulated(tmp_path, "CoSimulation", steady)
    np.testing.assert_array_equal(found, expected(steady))
    assert run["certified"].all()


@pytest.mark.parametrize("steady", [0, 1])
def test_model_exchange_gives_the_values_and_certifies_nothing(tmp_path, steady):
    run, values, bounds = simulated(tmp_path, "ModelExchange", steady)
    np.testing.assert_allclose(values, expected(steady)[0], atol=1e-6)
    np.testing.assert_array_equal(bounds[[0, -1]], MODEL.worst_errors([[0.5, 3], [4, 3]]))
    assert set(run["status"]) == {cr.Status.UNCERTIFIED}
    assert not run["certified"].any()


def test_states_roll_back_across_a_change_of_the_parameters(tmp_path):
    with instance(export(TRANSIENT, tmp_path), tmp_path) as (block, ref, messages):
        watched = [ref["tip"], ref["end_bound"], ref["state1"], ref["k"]]
        at_rest = block.getReal(watched)
        block.setReal([ref["chip"]], [1])
        block.doStep(0, 0.25)
        saved = block.serializeFMUstate(block.getFMUstate())
        block.doStep(0.25, 0.5)
        first = block.getReal(watched)
        block.setReal([ref["k"]], [7])
        block.doStep(0.75, 1e-3)
        assert not block.getBoolean([ref["certified"]])[0]
        block.setFMUstate(block.deSerializeFMUstate(saved))
        block.doStep(0.25, 0.5)
        assert block.getReal(watched) == first != at_rest
        for call, words in [
            (lambda: block.setReal([ref["coil"]], [np.nan]), "'coil' must be finite"),
            (lambda: block.setReal([ref["tip"]], [1]), "not that of an input"),
            (lambda: block.doStep(0.75, -1), "not negative"),
            (lambda: block.doStep(0.25, 0.5), "where the last one ended"),
            (lambda: block.setReal([ref["steady_start"]], [1]), "until the initialisation ends"),
            (lambda: block.getDirectionalDerivative([ref["tip"]], [ref["k"]], [1]), "continuous"),
        ]:
            with pytest.raises(Exception, match="status 3"):
                call()
            assert words in messages.pop()
        block.reset()
        assert block.getReal(watched) == at_rest


def test_its_linearisation_has_the_gains_of_the_model(tmp_path):
    with instance(export(TRANSIENT, tmp_path), tmp_path) as (block, ref, _):
        states = [f"state{j + 1}" for j in range(MODEL.size)]
        rows = [ref[name] for name in (*(f"der_{name}" for name in states), *MODEL.output_names)]
        knowns = [ref[name] for name in (*states, *MODEL.input_names)]
        matrix = np.transpose([block.getDirectionalDerivative(rows, [k], [1]) for k in knowns])
    (A, B), (C, D) = (np.hsplit(part, [MODEL.size]) for part in np.vsplit(matrix, [MODEL.size]))
    steady = MODEL.start([1, 2], steady=[1, 0]).values - 22
    np.testing.assert_allclose((D - C @ np.linalg.solve(A, B))[:, 0], steady, rtol=1e-12)
