"""One small symmetric matrix, as several solvers would write it."""

import struct

import numpy as np
import scipy.sparse as sp

K = 2.5 * np.eye(6) - 1.25 * np.eye(6, k=1) - 1.25 * np.eye(6, k=-1)
LOAD = np.linspace(0.125, 0.75, 6)
NODES = [(node, direction) for node in (7, 8, 12) for direction in (1, 3)]
ENTRIES = [(i, j, K[i, j]) for i, j in zip(*K.nonzero(), strict=True)]
LOWER = [(i, j, v) for i, j, v in ENTRIES if i >= j]


def triplets(entries, base, form="{} {} {:.13e}\n"):
    return "".join(form.format(i + base, j + base, v) for i, j, v in entries)


def fields(form, per_line, numbers):
    rows = [numbers[i : i + per_line] for i in range(0, len(numbers), per_line)]
    return "".join("".join(map(form.format, row)) + "\n" for row in rows)


def boeing(matrix, kind, load=None):
    columns = sp.csc_array(matrix)
    return (
        f"{'A chain':72}CHAIN\n"
        + fields("{:14}", 5, [9, 1, 2, 4, 2 * (load is not None)])
        + f"{kind:14}"
        + fields("{:14}", 4, [*columns.shape, columns.nnz, 0])
        + f"{'(16I2)':16}{'(9I1)':16}{'(1P,4D11.4)':20}{'(4E11.4)':20}\n"
        + f"{'F':14}{1:14}{0:14}\n" * (load is not None)
        + fields("{:2}", 16, columns.indptr + 1)
        + fields("{:1}", 9, columns.indices + 1)
        + fields("{:11.4E}", 4, columns.data).replace("E", "D")
        + fields("{:11.4E}", 4, [] if load is None else load)
    )


def substructure(matrix, unsymmetric=False):
    columns = [matrix[: 6 if unsymmetric else j + 1, j] for j in range(6)]
    return (
        f"**\n*USER ELEMENT, NODES=         3, LINEAR{', UNSYM' * unsymmetric}\n"
        "** ELEMENT NODES\n**          7,          8,\n**         12\n          1,          3\n"
        "*MATRIX,TYPE=STIFFNESS\n"
        + "".join(fields(" {:.13E},", 4, column) for column in columns)
        + "*MATRIX,TYPE=MASS\n"
        + "".join(fields(" {:.1f},", 4, np.eye(6)[: j + 1, j]) for j in range(6))
    )


def petsc(matrix, load, integer=">i4", scalar=">f8"):
    rows = sp.csr_array(matrix)
    head = [1211216, *rows.shape, rows.nnz, *np.diff(rows.indptr), *rows.indices]
    parts = (head, integer), (rows.data, scalar), ([1211214, len(load)], integer), (load, scalar)
    return b"".join(np.array(*part).tobytes() for part in parts)


def op4(matrix):
    def record(data):
        return struct.pack("<i", len(data)) + data + struct.pack("<i", len(data))

    data = record(struct.pack("<4i", 6, 6, 1, 2) + b"KAA     ")
    for j in range(6):
        data += record(struct.pack("<3i", j + 1, 1, 12) + matrix[:, j].tobytes())
    return data + record(struct.pack("<3id", 7, 1, 2, 1.0))


FREEFEM = "#  HashMatrix Matrix (COO) 0x1\n#    n       m        nnz     half     fortran   state\n"
TEXTS = {
    "abaqus.mtx": "".join(
        "{},{}, {},{},  {:.15e}\n".format(*NODES[i], *NODES[j], v) for i, j, v in LOWER
    ),
    "substructure.mtx": substructure(K),
    "calculix.sti": triplets([(j, i, v) for i, j, v in LOWER], 1),
    "whole.rua": boeing(K, "RUA", LOAD),
    "half.rb": boeing(np.tril(K), "rsa"),
    "freefem.txt": FREEFEM + "6 6 16 0 0 0 0\n" + triplets(ENTRIES, 0, "{:10}{:10} {}\n"),
    "half_freefem.txt": FREEFEM + "6 6 11 1 1 0 0\n" + triplets(LOWER, 1),
    "morse.txt": "# Sparse Matrix (Morse)\n# first line: n m (is symmetic) nbcoef\n6 6 1  11\n"
    + triplets(LOWER, 1),
    "hypre.00000": "0 5 0 5\n" + triplets(ENTRIES, 0),
    "joined.txt": f"1 3 1 3\n{triplets(ENTRIES[:8], 1)}4 6 4 6\n{triplets(ENTRIES[8:], 1)}",
    "petsc.m": "%Mat Object: A 1 MPI process\n% Size = 6 6 \nzzz = zeros(16,3);\nzzz = [\n"
    + triplets(ENTRIES, 1)
    + "];\n A = spconvert(zzz);\n",
}
LOADS = {
    "elmer.dat": "".join(f"{i + 1} {v:.16E}\n" for i, v in enumerate(LOAD)),
    "unordered.dat": "".join(f"{i + 1},{LOAD[i] / 2}\n" for i in [*range(6), *range(6)][::-1]),
    "hypre.00000": "0 5\n" + "".join(f"{i} {v:.14e}\n" for i, v in enumerate(LOAD)),
    "joined.txt": "".join(f"{i} {i + 2}\n" * (i % 3 == 0) + f"{i} {LOAD[i]}\n" for i in range(6)),
    "freefem.txt": "6\t\n" + fields("\t{:3}", 5, LOAD),
    "petsc.m": "%Vec Object: b\nb = [\n" + fields("{:.16e}", 1, LOAD) + "];\n",
}
