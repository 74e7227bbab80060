"""Fuzzes the reader of problem files: each gives a checked definition, or certrom's own error."""

import io
from contextlib import suppress

import scipy.sparse  # noqa: F401 (imported here, so that it is not instrumented)
from harness import SCRATCH, fuzz

from certrom import CertromError
from certrom._problem.definition import define
from certrom._problem.files.options import OPTIONS
from certrom._problem.files.problem_file import read_problem
from certrom._problem.files.sources import SOURCE_KEYS

FILES = {"T": "1 1 2.5\n2 2 1.5\n", "Z": "0 1 2.5\n", "D": "1.5 2\n2 3\n", "v": "1\n2\n"}
SAMPLES = [
    """output_names = ["a", "b"]
parameters = { k = { low = 0.1, high = "10", scale = "log" }, h = [1, 5] }
reference = { k = 1, h = 2 }
operator = [{ coefficient = "k", file = "T", mirror = "symmetric" }, { identity = true }]
rhs = "v"
output.stack = [{ product = ["D", { ones = true }] }, { file = "D", rows = ["2:2"], factor = 2 }]
inner_product.sum = ["D", { file = "Z", base = 0, shape = [2, 2], transpose = true }]
output_product = [1, 2]
options = { rtol = 1e-3, stability = "k", test_space = { points = 3 }, keep_basis = true }
""",
    """input_names = ["p", "q"]
parameters.g = { mean = 1, std = 0.1 }
operator = "T"
rhs = "D"
output = "D"
output_offset = [{ coefficient = "g", values = [1] }, "v"]
options = { rtol = { s0.p = 1e-3 }, atol = "s1=1,5;s0=2", per_output = true }
""",
    'parameters.x = [0, 1]\noperator = "T"\nrhs = "Z"\noutput = { values = [1, 2], part = "real" }',
]
WORDS = [*SOURCE_KEYS, *OPTIONS, "true", "[]", "{}", "nan", "e308", '""', "2020-01-01", "999999"]


def check(data):
    if b"/" in data or b"\\" in data or b"~" in data:  # a path that could leave the folder
        return
    with suppress(CertromError):
        define(**read_problem(io.BytesIO(data), [SCRATCH])[0])


if __name__ == "__main__":
    for name, text in FILES.items():
        (SCRATCH / name).write_text(text)
    fuzz(check, SAMPLES, WORDS)
