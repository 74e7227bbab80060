"""Small problems whose answers are known, or cheap to compute densely."""

import numpy as np
import scipy.sparse as sp

import certrom as cr

KINDS = ("spd", "coercive", "general", "hermitian", "complex")
CONSTRAINTS = ("eliminated", "unit", "unit-symmetric", "penalty", "soft-penalty")


def diagonal(**options):
    """A = diag(x1, x2, x1 + x2). At (1, 2), s = (1, 5/6). Options replace Problem's arguments."""
    arguments = {
        "parameters": {"x1": (0.1, 10), "x2": (0.1, 10)},
        "operator": [("x1", np.diag([1, 0, 1])), ("x2", np.diag([0, 1, 1]))],
        "rhs": np.ones(3),
        "output": np.array([[1, 0, 0], [0, 1, 1]]),
    }
    return cr.Problem(**(arguments | options))


def rod_matrices():
    """The stiffness of the first two, and of the last two, of four unit elements."""
    differences = np.diff(np.eye(5), axis=0)
    return differences[:2].T @ differences[:2], differences[2:].T @ differences[2:]


def rod(constraint="unit", **options):
    """Nodes 0 to 4 with u0 = 0 and u4 = 1, so that s = u2 = x2 / (x1 + x2).

    The ends are held by "unit" rows whose columns are kept, by "unit-symmetric" rows and columns,
    by a "penalty" of 1e30, a "soft-penalty" of 1e8, or a penalty given as a number; or they are
    "eliminated", leaving three unknowns.
    """
    K1, K2 = rod_matrices()
    ends, last, output = np.diag([1.0, 0, 0, 0, 1]), np.eye(5)[4], np.eye(5)[[2]]
    inner = np.eye(5) - ends
    if constraint == "eliminated":
        operator = [("x1", K1[1:4, 1:4]), ("x2", K2[1:4, 1:4])]
        rhs, output = [("x2", -K2[1:4, 4])], output[:, 1:4]
    elif constraint == "unit":
        operator, rhs = [("x1", inner @ K1), ("x2", inner @ K2), (1, ends)], last
    elif constraint == "unit-symmetric":
        operator = [("x1", inner @ K1 @ inner), ("x2", inner @ K2 @ inner), (1, ends)]
        rhs = [(1, last), ("x2", -inner @ K2 @ last)]
    else:
        penalty = {"penalty": 1e30, "soft-penalty": 1e8}.get(constraint, constraint)
        operator, rhs = [("x1", K1), ("x2", K2), (1, penalty * ends)], penalty * last
    parameters = {"x1": (0.1, 10), "x2": (0.1, 10)}
    arguments = {"parameters": parameters, "operator": operator, "rhs": rhs, "output": output}
    return cr.Problem(**(arguments | options))


def random_problem(kind, *, size=30, outputs=3, seed=0, varying=False, **options):
    """A seeded problem in three parameters, a, b and c. Options replace Problem's arguments.

    Kinds: "spd" (semidefinite terms, positive coefficients), "hermitian" (the same, complex),
    "coercive" (with a skew term too), "general" (indefinite and not symmetric, but invertible on
    the ranges) and "complex" (the same, with complex terms and coefficients). With ``varying``,
    b and L depend on the parameters, and there is a dense output product.
    """
    if kind not in KINDS:
        raise ValueError(f"kind is {kind!r}, but must be one of {KINDS}")
    rng = np.random.default_rng(seed)
    is_complex = kind in ("hermitian", "complex")

    def normal(*shape):
        values = rng.standard_normal(shape)
        return values + 1j * rng.standard_normal(shape) if is_complex else values

    def unit():
        matrix = normal(size, size)
        return matrix / np.linalg.norm(matrix, 2)

    def gram(order, rank):
        factor = normal(order, rank)
        matrix = factor @ factor.conj().T
        return (matrix + matrix.conj().T) / (2 * np.linalg.norm(matrix, 2))

    if kind in ("general", "complex"):
        # The first term has no singular value below 1, and the others add up to less than 0.9.
        turns = (
            np.exp(2j * np.pi * np.arange(size) / 3) if is_complex else (-1.0) ** np.arange(size)
        )
        basis = np.linalg.qr(normal(size, size))[0]
        first = basis * (turns * rng.uniform(1, 2, size)) @ basis.conj().T
        last = "exp(1j*c)" if is_complex else "c - 1"
        operator = [(1, first), ("a", 0.06 * unit()), ("b", 0.1 * unit()), (last, 0.3 * unit())]
    else:
        half = (size + 1) // 2
        operator = [(1, 0.5 * gram(size, size) + 0.1 * np.eye(size))]
        operator += [(coefficient, gram(size, half)) for coefficient in ("a", "b", "1 + c**2")]
        if kind == "coercive":
            skew = unit()
            operator.append(("c - 1", skew - skew.T))

    arguments = {
        "parameters": {"a": cr.LogUniform(0.2, 5), "b": cr.Uniform(0.5, 2), "c": cr.Uniform(0, 2)},
        "operator": [(coefficient, sp.csr_array(term)) for coefficient, term in operator],
        "rhs": normal(size),
        "output": normal(outputs, size),
    }
    if varying:
        arguments["rhs"] = [(1, arguments["rhs"]), ("sin(c) - b", normal(size))]
        arguments["output"] = [(1, arguments["output"]), ("a*c/5", normal(outputs, size))]
        arguments["output_product"] = gram(outputs, outputs) + 0.5 * np.eye(outputs)
    return cr.Problem(**(arguments | options))


def dense(problem, point):
    """A, b, L, R and R_Z at a point, as dense arrays on the free unknowns.

    The outputs are L A⁻¹ b, plus ``problem._system.offset`` where L reads constrained unknowns.
    """
    system = problem._system
    point = system.space.as_point(point)
    product = system.output_product
    if product is None:
        product = np.ones(system.output_count)
    return (
        system.operator.at(point).toarray(),
        system.rhs.at(point)[:, 0],
        system.output.at(point).toarray(),
        system.inner_product.toarray(),
        np.diag(product) if product.ndim == 1 else product,
    )


def strips(cells=24, *, decades=2, outputs=3, speed=0.0, scale=None, **options):
    """Diffusion on a square with three strips, whose conductivities span some decades.

    With `speed` there is advection too. `scale` multiplies "operator", "rhs" or "output".
    """
    scale = {"operator": 1, "rhs": 1, "output": 1} | (scale or {})
    steps = sp.eye_array(cells + 1, cells) - sp.eye_array(cells + 1, cells, k=-1)
    across = sp.eye_array(cells - 1, cells, k=1) - sp.eye_array(cells - 1, cells)
    one = sp.eye_array(cells)
    gradient = sp.vstack([sp.kron(steps, one), sp.kron(one, across)])
    columns = np.concatenate(
        [np.tile(np.arange(cells), cells + 1), np.tile(np.arange(cells - 1), cells)]
    )
    rows = np.concatenate(
        [np.repeat(np.arange(cells + 1), cells), np.repeat(np.arange(cells), cells - 1)]
    )
    strip = np.where(abs(rows - cells / 2) < cells / 4, 1 + (2 * columns >= cells), 0)
    operator = [
        (coefficient, gradient.T @ sp.diags_array(1.0 * (strip == k)) @ gradient)
        for k, coefficient in enumerate([1, "k1", "k2"])
    ]
    if speed:
        drift = sp.kron(sp.eye_array(cells, k=1) - sp.eye_array(cells, k=-1), one)
        operator.append(("sqrt(k1)", speed / cells * drift))
    nodes = np.linspace(0, cells**2 - 1, outputs + 2).astype(int)[1:-1]
    span = cr.LogUniform(10 ** (-decades / 2), 10 ** (decades / 2))
    arguments = {
        "parameters": {"k1": span, "k2": span},
        "operator": [(coefficient, scale["operator"] * term) for coefficient, term in operator],
        "rhs": scale["rhs"] * np.linspace(1, 2, cells**2) / cells**2,
        "output": scale["output"] * sp.eye_array(cells**2, format="csr")[nodes],
    }
    return cr.Problem(**(arguments | options))


def string(low, high, *, size=120, damping=0.0, outputs=2, **options):
    """A vibrating string, K - w² M + i damping w M. It resonates near w = 1, 2, 3, ..."""
    h = np.pi / (size + 1)
    K = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)) / h
    M = h * sp.eye_array(size)
    nodes = np.linspace(0.23 * size, 0.9 * size, outputs).astype(int)
    arguments = {
        "parameters": {"w": (low, high)},
        "operator": [(1, K), (f"{damping}j*w - w**2" if damping else "-w**2", M)],
        "rhs": h * np.exp(-(np.linspace(-2, 5, size) ** 2)),
        "output": sp.eye_array(size, format="csr")[nodes],
    }
    return cr.Problem(**(arguments | options))


def held_plate(side=5, penalty=1e30):
    """Two materials on a grid. Penalties hold one edge at 1, and the other three at 0."""
    steps, one = np.diff(np.eye(side), axis=0), np.eye(side)
    gradient = np.vstack([np.kron(steps, one), np.kron(one, steps)])
    inner = np.arange(side) % (side - 1) != 0
    held, is_first = ~np.kron(inner, inner), np.arange(len(gradient)) % 3 == 0
    operator = [
        (k, gradient[part].T @ gradient[part])
        for k, part in zip("ab", [is_first, ~is_first], strict=True)
    ]
    return cr.Problem(
        dict.fromkeys("ab", cr.LogUniform(0.1, 10)),
        [*operator, (1, np.diag(penalty * held))],
        np.ones(side**2) + penalty * (np.arange(side**2) < side),
        np.eye(side**2)[[side + 1, side**2 // 2]],
    )


def grid_laplacian(side, seed=0, dimensions=2):
    """A singular stiffness matrix, with random conductances that round its row sums."""
    step = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    edges = sp.vstack(
        [
            sp.kron(
                sp.kron(sp.eye_array(side**k), step), sp.eye_array(side ** (dimensions - 1 - k))
            )
            for k in range(dimensions)
        ]
    )
    conductances = np.random.default_rng(seed).uniform(0.1, 1, edges.shape[0])
    return sp.csr_array(edges.T @ sp.diags_array(conductances) @ edges)


def cube(side, *, decades=2, speed=0.0, **options):
    """Conduction through three slabs of a cube, with a film on one face, and perhaps a flow."""
    nodes = np.arange(side**3)
    links = sp.triu(grid_laplacian(side, dimensions=3), 1, format="coo")
    edges = sp.eye_array(side**3, format="csr")
    edges = sp.diags_array(np.sqrt(-links.data)) @ (edges[links.row] - edges[links.col])
    slabs = [edges[np.flatnonzero(3 * links.row // side**3 == k)] for k in range(3)]
    film = sp.diags_array(1.0 * (nodes % side == 0))
    operator = [(name, slab.T @ slab) for name, slab in zip("abc", slabs, strict=True)]
    operator.append((1, film + speed * (links - links.T)))
    arguments = {
        "parameters": dict.fromkeys(
            "abc", cr.LogUniform(10 ** (-decades / 2), 10 ** (decades / 2))
        ),
        "operator": operator,
        "rhs": 1.0 * (nodes % 7 == 3),
        "output": np.array([nodes % side == side - 1, nodes < side**2], float),
    }
    return cr.Problem(**arguments | options)
