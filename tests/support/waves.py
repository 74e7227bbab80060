"""Small frequency sweeps across resonances."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import certrom as cr


def chain_terms(size=80):
    """The stiffness of two halves of a string, its mass, and a dashpot near one end."""
    h, steps = np.pi / (size + 1), sp.csr_array(np.diff(np.eye(size + 2), axis=0)[:, 1:-1])
    K = [steps[part].T @ steps[part] / h for part in (slice(size // 3), slice(size // 3, None))]
    return *K, h * sp.eye_array(size), sp.diags_array(1.0 * (np.arange(size) == 3))


def chain(damping=0.02, *, size=80, top=5.5, operator=None, **options):
    """It resonates near w = 1, 2, 3, ... `operator` makes the terms from K0, K1, M and C."""
    K0, K1, M, C = chain_terms(size)
    terms = [("1", K0), ("E", K1), ("-w**2", M)] + [(f"{damping}j*w", C)] * bool(damping)
    arguments = {
        "parameters": {"w": (0.2, top), "E": (0.8, 1.3)},
        "operator": terms if operator is None else operator(K0, K1, M, C),
        "rhs": np.eye(size)[size // 5],
        "output": np.eye(size)[[size // 2 + 3, size - 7]],
    }
    return cr.Problem(**(arguments | options))


def chain_peaks(detunings=(0,), *, size=80, top=5.5, moduli=(0.83, 1.21)):
    """Points on each undamped resonance of the chain, or off it by these shares."""
    K0, K1, M, _ = (term.toarray() for term in chain_terms(size))
    roots = {E: np.sqrt(scipy.linalg.eigvalsh(K0 + E * K1, M)) for E in moduli}
    return np.array(
        [(w * (1 + shift), E) for E in moduli for w in roots[E] if w < top for shift in detunings]
    )
