"""The peers in C++, compiled for this processor: plain Eigen, a polynomial, the FMA peak."""

import ctypes
import hashlib
import os
import platform
import subprocess
import sys
import weakref
from functools import cache
from pathlib import Path

import numpy as np
from timing import best_seconds, cache_path

FLAGS = ["-std=c++17", "-O3", "-march=native", "-ffp-contract=fast", "-DNDEBUG", "-shared", "-fPIC"]
_LANES = {"avx512": 8, "avx2": 4}


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    fields = dict(map(str.strip, line.split(":", 1)) for line in lines if ":" in line)
    if "model name" not in fields:
        return platform.processor() or platform.machine()
    return (
        f"{fields['model name']} (family {fields.get('cpu family')}, model {fields.get('model')})"
    )


def _eigen_folder():
    folders = [Path(entry, "cmeel.prefix/include/eigen3") for entry in sys.path]
    folders += [Path(root, "include/eigen3") for root in (sys.prefix, "/usr", "/usr/local")]
    for folder in folders:
        if (folder / "Eigen/Core").exists():
            return folder
    raise RuntimeError("Eigen was not found. Install it with: pip install cmeel-eigen")


@cache
def library(name, isa):
    """With the AVX2 kernels forced, the peers are held to AVX2 too."""
    source = Path(__file__).with_name(f"{name}.cpp")
    flags = [*FLAGS, f"-I{_eigen_folder()}", *(["-mno-avx512f"] if isa == "avx2" else [])]
    key = hashlib.sha256(repr((source.read_text(), flags, processor())).encode()).hexdigest()
    path = cache_path(f"{name}-{key[:12]}.so")
    if not path.exists():
        partial = path.with_suffix(".partial")
        subprocess.run([os.environ.get("CXX", "c++"), *flags, source, "-o", partial], check=True)
        partial.rename(path)
    return ctypes.CDLL(str(path))


def fma_peak(isa, repeats=5):
    """Multiply-adds a microsecond, on vectors as wide as those of the named kernels."""
    probe = library("fma_peak", isa).multiply_adds
    probe.restype = ctypes.c_double

    def call():
        return probe(_LANES.get(isa, 2), ctypes.c_long(10**6), ctypes.byref(ctypes.c_double(0.5)))

    return call() / best_seconds(call, repeats) / 1e6


def addresses(*arrays):
    return [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]


class EigenPeer:
    def __init__(self, formulas):
        self._library = peer = library("eigen_peer", formulas.model._core.isa)
        self._outputs = len(formulas.model.output_names)
        peer.peer_create.restype = ctypes.c_void_p
        self._peer = ctypes.c_void_p(peer.peer_create(formulas.hermitian, formulas.squarings))
        weakref.finalize(self, peer.peer_destroy, self._peer)
        lists = {name: [matrix[None]] for name, matrix in formulas.fixed.items()}
        lists |= {name: [terms] for name, terms in formulas.terms.items()} | formulas.staircases
        for name, steps in lists.items():
            for step in steps:
                data = np.ascontiguousarray(step.swapaxes(1, 2))
                sizes = map(ctypes.c_ssize_t, step.shape)
                peer.peer_add(self._peer, name.encode(), *addresses(data), *sizes)

    def __call__(self, theta, alpha):
        """Values (N, l), their bounds (N, l), and the bounds in norm (N,)."""
        results = *np.empty((2, len(theta), self._outputs)), np.empty(len(theta))
        sizes = map(ctypes.c_ssize_t, (*theta.shape, self._outputs))
        self._library.peer_evaluate(self._peer, *sizes, *addresses(theta, alpha, *results))
        return results
