"""Fuzzes the readers of matrix files: each gives a finite matrix, or a FileFormatError.

MAT-files, Ansys and Nastran are left out, as other packages read them, in a process of their own.
"""

import gzip
import io
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from harness import SCRATCH, fuzz

from certrom import FileFormatError
from certrom._problem.files.matlab import matlab_version
from certrom._problem.files.matrices import read_matrices
from certrom._problem.files.nodes import AtNodes
from certrom._problem.files.plain import Pairs, Triplets
from certrom._problem.files.vendors import vendor_of

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support import exports


def saved(save, array, **options):
    stream = io.BytesIO()
    save(stream, array, **options)
    return stream.getvalue()


SAMPLES = [
    "%%MatrixMarket matrix coordinate real symmetric\n%\n2 2 3\n1 1 1.5D+03\n2 1 -0,25\n2 2 2\n",
    "%%MatrixMarket matrix coordinate complex hermitian\n2 2 2\n1 1 1 0\n2 1 1e308 3\n",
    "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
    "%%MatrixMarket;vector;coordinate;pattern\n3;1\n2;;\n",
    "i,j,v\n2,2,2\n0,1,2.5\n1,1,3\n",
    "(1+2j) 3\n4 5i\n",
    gzip.compress(b"1;2,5\n", mtime=0),
    saved(np.save, np.eye(2)),
    saved(sp.save_npz, sp.eye_array(2, format="csr"), compressed=False),
    *exports.TEXTS.values(),
    *exports.LOADS.values(),
    exports.petsc(exports.K, exports.LOAD),
    exports.petsc(exports.K, exports.LOAD, ">i8", ">c16"),
    "title\nrhsrs name r 5 2 3\n(5I2) (5I2) (5E5.1)\n 1 3 4\n 3 4 5\n  3.0  4.0  1.0\n",
    "1 1 2.\n1 2 -1.\n2 2 1.\n\x005.1\n3.1\n",
]
WORDS = ["general", "array", "complex", "nan", "inf", "e308", "99999999", '"', ";", "\t", "\r", "j"]


def check(data):
    if matlab_version(data) or vendor_of(data):
        return
    # Under this name, triplets are CalculiX's; what follows a NUL in them lists the unknowns.
    path, listing = SCRATCH / ("job.sti" if len(data) % 2 else "matrix"), SCRATCH / "job.dof"
    listing.unlink(missing_ok=True)
    if data[:1].isdigit() and b"\0" in data:
        data, _, unknowns = data.partition(b"\0")
        listing.write_bytes(unknowns)
    path.write_bytes(data)
    try:
        (matrix,) = read_matrices(path)
        if isinstance(matrix, AtNodes | Pairs):
            matrix = matrix.matrix if isinstance(matrix, AtNodes) else matrix.grid
        if isinstance(matrix, Triplets):
            matrix = matrix.matrix(0, matrix.extent(0))
    except FileFormatError:
        return
    assert matrix.ndim == 2
    assert matrix.dtype in (np.float64, np.complex128)
    assert np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all()


if __name__ == "__main__":
    fuzz(check, SAMPLES, WORDS)
