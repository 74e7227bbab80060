"""What a user does first, as a check of an installed package. Writes to the current folder.

Given the path of examples/c/time_loop.c, it also builds that against the installed C library.
"""

import ctypes
import json
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import numpy as np
from scipy import sparse

import certrom as cr


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def command_line(*arguments):
    script = Path(sysconfig.get_path("scripts")) / "certrom"
    return json.loads(output_of(script, *arguments, "--json"))


assert Path(cr.__file__).is_relative_to(sysconfig.get_path("platlib")), cr.__file__

n = 400
stiffness = n * sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
problem = cr.Problem(
    {"k": cr.LogUniform(0.1, 10), "h": cr.Uniform(1, 50)},
    [("k", stiffness), ("h", sparse.eye_array(n) / n)],
    np.ones(n) / n,
    np.eye(n)[[n // 2, n // 10]],
    mass=np.ones(n) / n,
)
cr.reduce(problem, rtol=1e-6).save("fin.certrom")
model = cr.load("fin.certrom")
points = problem.sample(50, rng=1)
result = model.evaluate(points)
assert model.history.converged
assert result.certified.all()
assert (abs(problem.solve_outputs(points) - result.values) <= result.bounds).all()

cr.reduce_transient(problem, min_step=1e-3, training=20).save("heat.certrom")
Path("power.csv").write_text("time,power\n0.01,1\n1000,2\n")
rows = command_line("simulate", "heat.certrom", "power.csv", "--at", "k=1,h=2")
assert [row["status"] for row in rows] == ["certified"] * 2
assert abs(rows[1]["s0"] - 2 * problem.solve_outputs([1, 2])[0]) <= rows[1]["s0_bound"]

with zipfile.ZipFile(command_line("export", "fin.certrom")["fmu"]) as fmu:
    assert "documentation/licenses/nlohmann_json.txt" in fmu.namelist()
    (binary,) = (name for name in fmu.namelist() if name.startswith("binaries/"))
    version = ctypes.CDLL(fmu.extract(binary, Path("fmu").resolve())).fmi2GetVersion
version.restype = ctypes.c_char_p
assert version() == b"2.0"

flags = command_line("config")
for example in sys.argv[1:]:
    output_of("cc", example, *flags["cflags"], *flags["libs"], "-o", "time_loop")
    table = np.loadtxt(output_of("./time_loop", "fin.certrom", "0.02").splitlines(), skiprows=1)
    np.testing.assert_allclose(table[:, 2], model(table[:, :2])[:, 0], rtol=1e-12)

print(f"the main job ran on {cr.build_info()['isa']}, with a model of size {model.size}")
