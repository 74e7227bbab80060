"""One plate, with its constraints in each of the ways that programs export them."""

import numpy as np
import scipy.sparse as sp

import certrom as cr

SIDE = 7
N = SIDE * SIDE
NODES, EYE = np.arange(N).reshape(SIDE, SIDE), np.eye(N)
RANGES = {"a": cr.LogUniform(0.1, 10), "b": cr.LogUniform(0.1, 10)}
LOAD, SENSORS = np.full(N, 1 / N), EYE[[SIDE + 3, N - 3]]
POINTS = np.array([[0.1, 10], [10, 0.1], [0.37, 2.9], [4.1, 0.6], [7, 8]])

#: One edge is held, and the last row of nodes repeats the first.
HELD = EYE[NODES[:, 0]]
PERIODIC = EYE[NODES[-1, 1:]] - EYE[NODES[0, 1:]]


def plate_terms():
    """The conduction of three materials. Nothing holds it."""
    steps, one = np.diff(np.eye(SIDE), axis=0), np.eye(SIDE)
    gradient = np.vstack([np.kron(steps, one), np.kron(one, steps)])
    gradient *= 1 + 0.2 * np.sin(np.arange(len(gradient)))[:, None]
    part = abs(gradient).argmax(axis=1) * 3 // N
    terms = [gradient[part == q].T @ gradient[part == q] for q in range(3)]
    return [(name, (K + K.T) / 2) for name, K in zip(["1", "a", "b"], terms, strict=True)]


def bordered(
    rows, values=0.0, *, columns=None, corner=0.0, reads=False, terms=None, each=False, **options
):
    """The plate with a multiplier for each row. With `reads`, an output reads some of those."""
    k, terms = len(rows), terms or plate_terms()
    columns = rows if columns is None else columns
    border = np.block([[np.zeros((N, N)), columns.T], [rows, corner + np.zeros((k, k))]])
    operator = [(c, np.pad(K, (0, k)) + (each or c == "1") * border) for c, K in terms]
    output = np.pad(SENSORS, ((0, 0), (0, k)))
    if reads:
        output = np.vstack([output, np.r_[np.zeros(N), np.arange(k) < (k + 2) // 3]])
    load = np.r_[LOAD, values + np.zeros(k)]
    arguments = {"parameters": RANGES, "operator": operator, "rhs": load, "output": output}
    return cr.Problem(**(arguments | options))


def by_hand(rows, values=0.0):
    """The plate on a dense basis of the null space of some rows."""
    Z = np.linalg.svd(rows)[2][len(rows) :].T
    lift, terms = np.linalg.lstsq(rows, values + np.zeros(len(rows)), rcond=None)[0], plate_terms()
    rhs = [("1", Z.T @ LOAD)] + [(c, -Z.T @ K @ lift) for c, K in terms if lift.any()]
    operator = [(c, (Z.T @ K @ Z + Z.T @ K.T @ Z).T / 2) for c, K in terms]
    operator = [(c, (K + K.T) / 2) for c, K in operator]
    return cr.Problem(RANGES, operator, rhs, SENSORS @ Z, output_offset=SENSORS @ lift)


def stokes(cells=3, *, inflow=False, pressure="open"):
    """Two fluids in Taylor-Hood elements, whose outputs are a flow rate and a pressure.

    The channel is "open", or closed. Its pressure is then "free", "held" at one node, or has a
    prescribed "mean". The divergence and the gradient are assembled separately.
    """
    import skfem as fem
    from skfem.helpers import ddot, div, grad

    mesh = fem.MeshTri.init_tensor(
        np.linspace(0, 2, 2 * cells + 1), np.linspace(0, 1, cells + 1) ** 1.3
    )
    element, x = fem.ElementVector(fem.ElementTriP2()), mesh.p[0, mesh.t].mean(axis=0)
    V = fem.Basis(mesh, element, intorder=3)
    Q = V.with_element(fem.ElementTriP1())
    viscous = fem.BilinearForm(lambda u, v, _: ddot(grad(u), grad(v)))
    B = fem.BilinearForm(lambda u, q, _: -div(u) * q).assemble(V, Q)
    G = fem.BilinearForm(lambda p, v, _: -(p * v.grad[0, 0] + p * v.grad[1, 1])).assemble(Q, V)
    mean = sp.csr_array(fem.LinearForm(lambda q, _: q).assemble(Q)[None][: int(pressure == "mean")])
    border = sp.block_array([[None, G, None], [B, None, mean.T], [None, mean, None]], format="csr")
    n = border.shape[0]
    walls = V.get_dofs(lambda p: (p[0] < 2) | (pressure != "open")).all()
    walls = np.intersect1d(walls, V.get_dofs().all())
    is_held = np.isin(np.arange(n), [*walls, *[V.N] * (pressure == "held")])
    operator = [(1, sp.diags_array(1.0 * ~is_held) @ border + sp.diags_array(1.0 * is_held))]
    for name, region in {"a": x < 1, "b": x > 1}.items():
        K = viscous.assemble(fem.Basis(mesh, element, elements=np.flatnonzero(region)))
        K = sp.block_diag([K, sp.csr_array((n - V.N,) * 2)], format="csr")
        operator.append((name, sp.diags_array(1.0 * ~is_held) @ K))
    force = np.pad(fem.LinearForm(lambda v, w: v[0] * w.x[1] ** 2).assemble(V), (0, n - V.N))
    load = force * ~is_held
    if inflow:
        inlet = V.get_dofs(lambda p: p[0] == 0).all("u^1")
        load[inlet] = V.doflocs[1, inlet] * (1 - V.doflocs[1, inlet])
    probe = np.pad(Q.probes(np.array([[0.7], [0.4]])).toarray()[0], (V.N, n - V.N - Q.N))
    return cr.Problem(RANGES, operator, load, np.array([force, probe]))
