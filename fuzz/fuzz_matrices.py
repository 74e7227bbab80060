"""Fuzzes the readers of matrix files: each gives a finite matrix, or a FileFormatError.

MAT-files are left out, since they are read by other packages, in a process of their own.
"""

import gzip
import io

import atheris
import numpy as np
import scipy.sparse as sp
from harness import SCRATCH, fuzz

with atheris.instrument_imports(include=["certrom"]):
    from certrom import FileFormatError
    from certrom._problem.files.matlab import matlab_version
    from certrom._problem.files.matrices import read_matrices
    from certrom._problem.files.plain import Triplets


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
]
WORDS = ["general", "array", "complex", "nan", "inf", "e308", "99999999", '"', ";", "\t", "\r", "j"]


def check(data):
    if matlab_version(data):
        return
    (SCRATCH / "matrix").write_bytes(data)
    try:
        (matrix,) = read_matrices(SCRATCH / "matrix")
        if isinstance(matrix, Triplets):
            matrix = matrix.matrix(0, matrix.extent(0))
    except FileFormatError:
        return
    assert matrix.ndim == 2
    assert matrix.dtype in (np.float64, np.complex128)
    assert np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all()


if __name__ == "__main__":
    fuzz(check, SAMPLES, WORDS)
