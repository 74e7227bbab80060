"""The checks of .ci/importers, given the folder of its programs and one to work in."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import certrom as cr
from support.dynamics import rod_arguments
from support.native import command
from support.stored import ROD

#: Runs in PyFMI's own environment.
PYFMI = """
import json, sys
from pyfmi import load_fmu

found = {}
for kind in ("CS", "ME"):
    for name, values in json.loads(sys.argv[1]).items():
        fmu = load_fmu(f"{name}.fmu", kind=kind)
        fmu.set(list(values), list(values.values()))
        options = fmu.simulate_options()
        options["ncp"] = 8
        if kind == "ME" and name == "heat":
            options["CVode_options"]["rtol"] = options["CVode_options"]["atol"] = 1e-9
        result = fmu.simulate(final_time=1, options=options)
        keys = "middle", "middle_bound", "status", "certified"
        found[f"{name} {kind}"] = [float(result[key][-1]) for key in keys]
        if kind == "ME":
            matrices = fmu.get_state_space_representation()
            found[f"{name} slopes"] = [each.toarray().tolist() for each in matrices]
json.dump(found, open("pyfmi.json", "w"))
"""
#: The generated models need only these of the standard library, which the compiler lacks.
CONNECTORS = "".join(
    f"connector {kind}{side.title()} = {side} {kind}; "
    for kind in ("Real", "Integer", "Boolean")
    for side in ("input", "output")
)
MODELICA = f"""
setCommandLineOptions("--allowNonStandardModelica=reinitInAlgorithms");
loadString("package Modelica package Blocks package Interfaces {CONNECTORS}
  end Interfaces; end Blocks; end Modelica;");
loadFile(importFMU("steady.fmu"));
loadString("model Steady steady_me_FMU m; equation m.left = 1; m.right = 1 + 2 * time;
  end Steady;");
simulate(Steady, outputFormat="csv"); getErrorString();
loadFile(importFMU("heat.fmu"));
loadString("model Heat heat_me_FMU m; equation m.k = if time < 0.5 then 0.5 else 4; m.c = 3;
  m.chip = 2; m.coil = 1; end Heat;");
simulate(Heat, outputFormat="csv", tolerance=1e-9); getErrorString();
"""


def run(environment, *arguments):
    call = ["micromamba", "run", "-p", HOME / environment, *arguments]
    done = subprocess.run(call, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def last_row(name, log):
    assert Path(name).exists(), log
    table = np.genfromtxt(name, delimiter=",", names=True)
    assert table["time"][-1] == 1, log
    return [table[f"m{key}"][-1] for key in ("middle", "middle_bound", "status", "certified")]


HOME, steady = Path(sys.argv[1]), cr.load(ROD)
os.chdir(sys.argv[2])
problem = cr.Problem(**rod_arguments() | {"output_names": ["tip", "middle", "base"]})
heat = cr.reduce_transient(problem, min_step=1e-2)
heat.save("heat.certrom")
command("export", "heat.certrom")
command("export", ROD, "-o", "steady.fmu")
at_rest = steady.evaluate([1, 3])
at_rest = [at_rest.values[0], at_rest.bounds[0], 0, 1]
close = np.testing.assert_allclose

starts = {"steady": {"left": 1, "right": 3}, "heat": {"k": 0.5, "c": 3, "chip": 2, "coil": 1}}
run("pyfmi", "python", "-c", PYFMI, json.dumps(starts))
found, history = json.loads(Path("pyfmi.json").read_text()), heat.start([0.5, 3])
values, bounds = history.step([2, 1], 1)
close([found["steady CS"], found["steady ME"]], [at_rest] * 2, rtol=1e-12)
close(found["steady slopes"][3][:1], steady.jacobian([1, 3]), rtol=1e-12)
close(found["heat CS"], [values[1], bounds[1], 0, 1], rtol=1e-6)
close(found["heat ME"], [values[1], heat.worst_errors([0.5, 3])[1], 2, 0], rtol=1e-7)
A, B, C, D = map(np.array, found["heat slopes"])
gains = D - C @ np.linalg.solve(A, B)
close(gains[:3, 0], heat.start([0.5, 3], steady=[1, 0]).values - 23, rtol=1e-8)

Path("check.mos").write_text(MODELICA)
log, history = run("omc", "omc", "check.mos"), heat.start([0.5, 3])
history.step([2, 1], 0.5)
history.set_parameters([4, 3])
close(last_row("Steady_res.csv", log), at_rest, rtol=1e-9)
expected = [history.step([2, 1], 0.5)[0][1], heat.worst_errors([4, 3])[1], 2, 0]
close(last_row("Heat_res.csv", log), expected, rtol=1e-6)
print("importers: PyFMI and OpenModelica give the numbers of both kinds of FMU")
