"""Published benchmark systems, as Problems.

The data is not part of the repository. It is looked for in the folder named by CERTROM_DATA, else
in ``shared/data`` beside the checkout, with one subfolder a set.
"""

import os
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import certrom as cr


class Published(NamedTuple):
    """``measure(s(points[i]))`` is ``values[i]``, within ``rtol``."""

    points: np.ndarray
    measure: Any
    values: np.ndarray
    rtol: float


def data_folder():
    beside = Path(__file__).resolve().parents[3] / "shared" / "data"
    return Path(os.environ.get("CERTROM_DATA") or beside)


def data_path(*parts):
    """A file or folder of the data; skips the test if it is missing."""
    path = data_folder().joinpath(*parts)
    if not path.exists():
        pytest.skip(f"{'/'.join(parts)} is missing: set CERTROM_DATA to the folder of public sets")
    return path


def arguments(name, **options):
    """The arguments of Problem for a set."""
    return _SETS[name](**options)


@cache
def load(name, **options):
    """A set as a Problem. The options are listed in VARIANTS."""
    return cr.Problem(**arguments(name, **options))


def published(name, **options):
    """The published values of a set, or None if it has none."""
    norm = np.linalg.norm
    if name == "t2dal_bci":
        found = [[1e4] * 3], norm, [11.542884], 1e-7
    elif name == "thermal_fin" and options.get("mesh") == "coarse":
        found = [[1.5] * 4 + [0.1]], lambda s: s[0], [1.53107], 5e-6
    elif name == "anemometer":
        speeds = [[0], [0.01554], [0.027169], [0.054196]]
        found = speeds, norm, [0.0132274, 0.021051, 0.027103, 0.042658], 5e-5
    elif name == "synthetic":
        found = [[1, 14.8133], [0.112964, 11.4402]], norm, [24.481438, 20.332103], 1e-7
    elif name == "slicot_iss":
        data, first = _read(name, "iss.mat"), 3 * options.get("column", 0)
        found = data["w"].reshape(-1, 1), np.abs, data["mag"][:, first : first + 3], 1e-8
    else:
        return None
    points, measure, values, rtol = found
    return Published(np.array(points, float), measure, np.array(values), rtol)


def _read(name, file, **options):
    return scipy.io.loadmat(data_path(name, file), **options)


def _sparse(array):
    """MAT files hold doubles as small integers, or big-endian, where they can."""
    return sp.csr_array(array.astype(complex if np.iscomplexobj(array) else float))


def _descriptor_system(name, file):
    system = _read(name, file)["sys"][0, 0]
    return [_sparse(a) for a in system["A"][0]], *(_sparse(system[key][0, 0]) for key in "BCE")


def _problem(parameters, coefficients, matrices, rhs, output, **options):
    operator = list(zip(coefficients, matrices, strict=True))
    return {"parameters": parameters, "operator": operator, "rhs": rhs, "output": output} | options


def _thermal_block(raw=False):
    """``raw`` keeps the 72 Dirichlet unknowns, whose rows make the matrix non-symmetric."""
    data = _read("thermal_block", "ABCE.mat")
    A = [-_sparse(data[f"A{i}"]) for i in range(5)]
    keep = np.arange(A[0].shape[0])
    if not raw:
        coupled = abs(A[0] - sp.diags_array(A[0].diagonal())).sum(axis=1) > 0
        keep = keep[coupled | (A[0].diagonal() == 0)]
    ranges = {f"mu{i}": cr.LogUniform(1e-6, 1e2) for i in range(1, 5)}
    B, C = _sparse(data["B"])[keep], _sparse(data["C"])[:, keep]
    *A, E = (each[keep][:, keep] for each in (*A, _sparse(data["E"])))
    return _problem(ranges, [1, *ranges], A, B, C, mass=E)


def _t2dal_bci(h_max=1e4):
    """``h_max=1e9`` gives the ranges of the original benchmark."""
    A, B, C, E = _descriptor_system("t2dal_bci", "T2DAL_BCI.mat")
    ranges = {f"h{i}": cr.LogUniform(1, h_max) for i in (1, 2, 3)}
    return _problem(ranges, [*ranges, 1], [*A[:3], -A[3]], B, C, mass=E)


def _thermal_fin(mesh="medium"):
    """The outputs are the mean root temperature (compliant) and the integral of the temperature."""
    data = _read("thermal_fin", "FE_matrix.mat", simplify_cells=True)["FE_matrix"][mesh]
    masses = _read("thermal_fin", "FE_matrix_mass.mat", simplify_cells=True)["FE_matrix_mass"]
    load, E = data["Fh"], _sparse(masses[mesh]["Mh"])
    output = np.array([load, E @ np.ones(len(load))])
    fins = {f"k{i}": cr.LogUniform(0.1, 10) for i in range(1, 5)}
    ranges = fins | {"Bi": cr.LogUniform(0.01, 1)}
    return _problem(ranges, [*fins, 1, "Bi"], map(_sparse, data["Ahq"]), load, output, mass=E)


def _anemometer():
    A, B, C, _ = _descriptor_system("anemometer", "anemometer_1p.mat")
    return _problem({"v": cr.Uniform(0, 1)}, ["1 - v", "v"], [-A[0], -A[1]], B, C)


def _synthetic():
    A, B, C, E = _descriptor_system("synthetic", "synthetic.mat")
    ranges = {"epsilon": cr.LogUniform(0.02, 1), "omega": cr.LogUniform(1, 1e3)}
    return _problem(ranges, ["1j*omega", 1, "epsilon"], [E, -A[0], -A[1]], B, C)


def _slicot_iss(column=0):
    """``column`` picks one of the three inputs."""
    data = _read("slicot_iss", "iss.mat")
    A, B, C = (_sparse(data[key]) for key in "ABC")
    ranges = {"omega": cr.LogUniform(data["w"].min(), data["w"].max())}
    return _problem(ranges, ["1j*omega", 1], [sp.eye_array(A.shape[0]), -A], B[:, [column]], C)


def _concrete():
    """No load, outputs or ranges are published: ours load and watch the heaviest unknowns."""
    data = _read("concrete", "concrete.mat")
    K, D, M = _sparse(data["K_c1"]), _sparse(data["C_c1"]).imag, _sparse(data["M_c1"])
    L = sp.eye_array(K.shape[0], format="csr")[np.argsort(-M.diagonal(), kind="stable")[:4]]
    ranges = {"omega": cr.Uniform(1, 100), "eta": cr.LogUniform(0.01, 0.1)}
    return _problem(ranges, ["1 + 1j*eta", "1j*omega", "-omega**2"], [K, D, M], L.toarray()[0], L)


_SETS = {
    "thermal_block": _thermal_block,
    "t2dal_bci": _t2dal_bci,
    "thermal_fin": _thermal_fin,
    "anemometer": _anemometer,
    "synthetic": _synthetic,
    "slicot_iss": _slicot_iss,
    "concrete": _concrete,
}
NAMES = tuple(_SETS)
VARIANTS = {
    "thermal_block": [{"raw": True}],
    "t2dal_bci": [{"h_max": 1e9}],
    "thermal_fin": [{"mesh": "coarse"}, {"mesh": "fine"}],
    "slicot_iss": [{"column": 1}, {"column": 2}],
}
#: Every set with every variant, as (name, options).
ALL = [(name, options) for name in NAMES for options in [{}, *VARIANTS.get(name, [])]]
