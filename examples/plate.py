"""The problem that the other examples share: a heated plate of three materials, side by side."""

import numpy as np
import scipy.sparse as sp

import certrom as cr

SENSORS = {"left": (0.15, 0.3), "middle": (0.5, 0.5), "right": (0.85, 0.7), "edge": (0.4, 0.9)}


def plate(side=30):
    """Finite differences on the unit square, held at zero all round; the outputs are `SENSORS`."""
    h = 1 / (side + 1)
    step = sp.csr_array(np.diff(np.eye(side + 2), axis=0)[:, 1:-1]) / h
    nodes, midpoints = h * np.arange(1, side + 1), h * (np.arange(side + 1) + 0.5)

    def conduction(strip):
        def inside(x):
            return sp.diags_array(1.0 * (np.floor(3 * x) == strip))

        across = sp.kron(step.T @ inside(midpoints) @ step, sp.eye_array(side))
        return across + sp.kron(inside(nodes), step.T @ step)

    watched = [round(x / h - 1) * side + round(y / h - 1) for x, y in SENSORS.values()]
    return cr.Problem(
        parameters={name: cr.LogUniform(0.2, 5) for name in ("k1", "k2", "k3")},
        operator=[(f"k{1 + strip}", conduction(strip)) for strip in range(3)],
        rhs=np.full(side**2, 100.0),
        output=sp.eye_array(side**2, format="csr")[watched],
        output_names=list(SENSORS),
    )
