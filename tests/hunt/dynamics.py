"""Random transient problems, and their runs with 160 digits."""

import decimal
from decimal import Decimal

import numpy as np

import certrom as cr
from hunt import exact, problems
from support.models import ISAS

#: Implicit Euler steps of min_step / 2^this, squared again and again, give the exact propagators.
_HALVINGS = 75
_SHORTEST, _LONGEST = -3, 24


def _masses(draft):
    """Those that are singular have integer entries, as rounding could make them unstable."""
    n, rng, count = draft.size, draft.rng, draft.pick(1, 1, 1, 2, 3)
    spread, nodes = draft.pick(0, 1, 3), np.eye(n)

    def consistent():
        pairs = (nodes[[i, rng.integers(n)]] for i in range(n))
        local = np.array([[2, 1], [1, 2]])
        return [draft.decades(-spread, spread) * pair.T @ local @ pair for pair in pairs]

    def dependent():
        return [np.outer(row, row) for row in rng.integers(-2, 3, (max(1, n // 2), n))]

    kinds = {
        "lumped": lambda: [np.diag(draft.decades(-spread, spread) * node) for node in nodes],
        "massless nodes": lambda: [np.diag(node) for node in nodes[: (n + 1) // 2]],
        "consistent": consistent,
        "singular mass": dependent,
    }
    terms = np.zeros((count, n, n))
    for element in draft.tagged(kinds)():
        terms[rng.integers(count)] += element
    terms[0, 0, 0] += not terms.any()
    unit = 2.0 ** round(np.log2(draft.stiffness) + draft.pick(0, 0, -20, 20))
    return [(draft.pick("1", "0.5", draft.positive()), unit * term) for term in terms if term.any()]


def _change_mass(draft, change):
    draft.options["mass"] = [(text, change(term)) for text, term in draft.options["mass"]]


def _prescribe(draft, row, size):
    """Some of the loads give the row a value."""
    values = draft.rng.standard_normal(draft.rhs[0][1].shape[1]) * draft.chance(0.7)
    draft.rhs.append((draft.pick("1", "1", draft.signed()), size * np.outer(row, values)))


def _unit_row(draft):
    row = np.eye(draft.size)[-1]
    keep = np.diag(1 - row)
    right = keep if draft.chance(0.3) else np.eye(draft.size)
    draft.transform(lambda A: keep @ A @ right, lambda b: keep @ b)
    draft.operator.append(("1", np.diag(row)))
    if draft.chance(0.9):
        _change_mass(draft, lambda E: keep @ E @ right)
    if draft.chance(0.2):
        draft.options["mass"].append(("1", np.diag(row)))
    _prescribe(draft, row, 1)


def _penalty(draft):
    row, size = np.eye(draft.size)[-1], draft.stiffness * 10.0 ** draft.pick(5, 9, 20, 30, 40)
    draft.operator.append(("1", size * np.diag(row)))
    _prescribe(draft, row, size)


def _multiplier(draft):
    n, nodes = draft.size, np.eye(draft.size + 1)
    row = draft.pick(nodes[0], nodes[0] - nodes[n - 1], nodes[:n].sum(axis=0))
    _widen(draft, 1)
    draft.operator.append(("1", np.outer(row, nodes[n]) + np.outer(nodes[n], row)))
    _prescribe(draft, nodes[n], 1)
    if draft.chance(0.5):
        draft.output[0][1][0] += nodes[n] / draft.stiffness


def _lone_pole(draft):
    """A row with nothing but a diagonal, which its mass keeps from being a constraint."""
    node, unit = np.eye(draft.size + 1)[-1], abs(draft.options["mass"][0][1]).max()
    _widen(draft, 1)
    draft.operator.append(("1", draft.stiffness * np.diag(node)))
    draft.options["mass"].append(("1", unit * np.diag(node)))
    draft.rhs[0][1][-1], draft.output[0][1][:, -1] = 1, 1


def _widen(draft, count):
    ends, none = (0, count), (0, 0)
    draft.transform(*(lambda a, w=w: np.pad(a, w) for w in (ends, (ends, none), (none, ends))))
    _change_mass(draft, lambda E: np.pad(E, ends))
    draft.size += count


def _units(draft):
    scales = 2.0 ** draft.rng.integers(-8, 9, draft.size) * 2.0 ** draft.pick(0, -60, 60)
    both = np.outer(scales, scales)
    draft.transform(lambda A: both * A, lambda b: scales[:, None] * b, lambda L: L * scales)
    _change_mass(draft, lambda E: both * E)


def _negated(draft):
    text, term = draft.operator[0]
    draft.operator[0] = f"-({text})", -term


_CONSTRAINTS = {"unit row": _unit_row, "penalty": _penalty, "multiplier": _multiplier}
_TWISTS = {"lone pole": _lone_pole, "units": _units, "negated": _negated}
ROUTES = {*_CONSTRAINTS, *_TWISTS, "massless nodes", "singular mass", "collocated"}


def draw(rng):
    """A draft, and the options of its build."""
    draft = problems.Draft(rng)
    problems.definite(draft)
    m, l = draft.pick(1, 1, 2, 3), draft.pick(1, 2, 4)

    def columns(count):
        return [
            (
                draft.pick("1", draft.signed()),
                np.column_stack([draft.vector() for _ in range(count)]),
            )
            for _ in range(draft.pick(1, 1, 2))
        ]

    draft.rhs, draft.options["mass"] = columns(m), _masses(draft)
    is_collocated = draft.chance(0.2)
    draft.tags |= {"collocated"} if is_collocated else set()
    draft.output = [(c, b.T.copy()) for c, b in (draft.rhs if is_collocated else columns(l))]
    if draft.chance(0.2):
        draft.options["output_offset"] = [(draft.signed(), np.full(draft.outputs, 300.0))]
    time = max(abs(E).max() for _, E in draft.options["mass"]) / draft.stiffness
    if draft.size > 2 and draft.chance(0.5):
        draft.tagged(_CONSTRAINTS)(draft)
    if draft.chance(0.4):
        draft.tagged(_TWISTS)(draft)
    return draft, {
        "min_step": time * draft.decades(-6, 2),
        "rtol": draft.pick(0.5, 1e-1, 1e-2, 1e-2, 1e-4, 1e-6, 1e-20),
        "ratings": draft.decades(-2, 2, m),
        "max_size": draft.pick(500, 500, 500, 1, 3),
        "training": 30,
    }


class _Truth:
    """The system at one point. `steady` is None where it has no solution."""

    def __init__(self, draft, point, min_step):
        zero = [("1", np.zeros(draft.outputs))]
        sums = draft.operator, draft.options["mass"], draft.rhs, draft.output
        sums = *sums, draft.options.get("output_offset", zero)
        arrays = [exact.weighted_sum(terms, draft.names, point) for terms in sums]
        self.steady = None
        if any(each is None for each in arrays):
            return
        A, E, B, self.L, self.offset = (real for real, _ in arrays)
        step = exact.solve(E + Decimal(min_step) / 2**_HALVINGS * A, E)
        self.steady, self.propagators = None if step is None else exact.solve(A, B), {}
        for power in range(1 - _HALVINGS, _LONGEST + 1) if step is not None else ():
            step = self.propagators[power] = step @ step


def compare(model, draft, points, verdict):
    """Runs on all the kernels, with short steps and with changes of the point."""
    rng, ratings = draft.rng, np.array(model.ratings)
    models = [cr.TransientModel(model._data, _isa=isa) for isa in ISAS]
    usable = points[np.isfinite(model.worst_errors(points)).all(axis=1)]
    for point in points:  # whatever the point, nothing may crash or be silently NaN
        run = model.start(point)
        values, bounds = run.step(ratings, model.min_step)
        assert np.isfinite(values).all() != bool(run.status & cr.Status.FAILED)
        assert np.isfinite(bounds).all() == run.certified
    with decimal.localcontext(exact.DIGITS):
        visited = [
            (point, _Truth(draft, point, model.min_step)) for point in rng.permutation(usable)[:3]
        ]
        for point, truth in visited:
            if truth.steady is None:
                verdict.faults.append(f"certified at {point.tolist()}, where there is no solution")
                return
        for first in range(len(visited)):
            inputs = ratings * rng.uniform(-1, 1, len(ratings)) * draft.chance(0.5)
            point, truth = visited[first]
            runs = [each.start(point, steady=inputs) for each in models]
            state = truth.steady @ exact.decimals(inputs)
            longest = draft.pick(0, 3, _LONGEST)
            for count in range(40):
                _judge(runs, truth, state, f"in step {count}, at {point.tolist()}", verdict)
                while count > 15 and draft.chance(0.2):
                    point, truth = draft.pick(*visited)
                    for run in runs:
                        run.set_parameters(point)
                if draft.chance(0.6):
                    inputs = ratings * draft.pick(0, 1, rng.uniform(-1, 1, len(ratings)))
                power = int(rng.integers(_SHORTEST * draft.chance(0.3), longest + 1))
                for run in runs:
                    run.step(inputs, model.min_step * 2.0**power)
                steady = truth.steady @ exact.decimals(inputs)
                state = steady + truth.propagators[power] @ (state - steady)


def _judge(runs, truth, state, where, verdict):
    values, noise = truth.L @ state + truth.offset, Decimal("1e-21") * abs(truth.L) @ abs(state)
    for run, isa in zip(runs, ISAS, strict=True):
        if not run.certified:
            continue
        errors = abs(values - exact.decimals(run.values)) - noise
        ratio = float(max(errors / exact.decimals(np.maximum(run.bounds, 1e-300))))
        verdict.points, verdict.sharpest = verdict.points + 1, max(verdict.sharpest, ratio)
        if ratio > 1 and len(verdict.faults) < 3:
            verdict.faults.append(f"an error {ratio:.6g} times its bound {where}, {isa}")
