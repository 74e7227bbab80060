"""Random problems for the bound across resonances, and points on their peaks."""

import numpy as np
import scipy.linalg

import certrom as cr
from hunt import problems
from hunt.builds import Sloppy
from hunt.problems import Draft

TWISTS = problems.TWISTS | {problems.constrained: 0.2, problems.negated: 0.15}
TWISTS |= {problems.hermitian: 0.05, problems.units: 0.1}


def _mass(draft):
    n, rng = draft.size, draft.rng
    lumped = np.diag(rng.uniform(0.2, 1, n))
    rows = rng.standard_normal((2 * n, n))
    kinds = {
        "lumped": lumped,
        "consistent": rows.T @ rows / n,
        "massless unknowns": lumped * ((rng.random(n) < 0.6) | (np.arange(n) == 0)),
        "double modes": np.eye(n),
    }
    return draft.tagged(kinds)


def _damping(draft, stiffness, mass):
    size, v = draft.decades(draft.pick(-10, -4), 0), draft.pick(draft.vector(), np.ones(draft.size))
    local = size * abs(mass).max() * np.outer(v, v) / (v @ v)
    spin = np.triu(draft.rng.standard_normal(mass.shape), 1) * size * abs(mass).max()
    kinds = {
        "undamped": [],
        "dashpot": [("1j*x", local)],
        "other sign": [("-1j*x", local)],
        "i in the matrix": [("x", 1j * local)],
        "lossy": [("1j", size * stiffness)],
        "Rayleigh": [("1j*x", size * mass), ("1j*x", size * stiffness / 3)],
        "port": [("1j*sqrt(x**2-1+0j)", local)],
        "gain and loss": [("1j*(x-1.1)", local)],
        "gyroscopic": [("1j*x", spin - spin.T)],
        "circulatory": [("x", spin - spin.T)],
    }
    return draft.tagged(kinds)


def draw(rng):
    draft = Draft(rng)
    draft.size, draft.output_counts = int(rng.integers(2, 21)), (*[1, 1, 2, 3, 5] * 6, 131)
    for name in draft.names[1:]:
        draft.parameters[name] = draft.pick(cr.Uniform(0.9, 1.2), cr.LogUniform(0.5, 2))
    draft.parameters["x"] = draft.pick(cr.Uniform(0.5, 2), cr.Uniform(0, 2), cr.LogUniform(1e-3, 2))
    problems.definite(draft)
    materials = ["1", "0.7", *draft.names[1:] * 2]
    draft.operator = [
        (text if draft.chance(0.15) else draft.pick(*materials), K) for text, K in draft.operator
    ]
    if draft.chance(0.15):  # a body that floats
        centred = np.eye(draft.size) - 1 / draft.size
        draft.transform(lambda K: centred @ K @ centred)
        draft.transform(lambda K: (K + K.T) / 2)
    stiffness, mass = sum(K for _, K in draft.operator), _mass(draft)
    # Some of the modes resonate within the ranges.
    shares = scipy.linalg.eigvalsh(
        mass, stiffness + 1e-6 * abs(stiffness).max() * np.eye(draft.size)
    )
    mass = mass / max(shares[-1 - rng.integers(1 + draft.size // 2)], 1e-6 * shares[-1])
    part = np.outer(*[rng.random(draft.size) < 0.5] * 2)
    draft.operator += [("-x**2", mass), *_damping(draft, stiffness, mass)]
    if draft.chance(0.3):
        draft.operator.append((f"-x**2*{draft.pick(*materials)}", mass * part / 3))
    if draft.chance(0.1):
        draft.operator.append((draft.signed(), 0.02 * (stiffness * part - stiffness * ~part)))
        draft.tags.add("prestress")
    if draft.chance(0.1):
        draft.operator = [(f"({text})/(1j*(x+0.1))", term) for text, term in draft.operator]
        draft.tags.add("impedance")
    problems.twist(draft, [problems.columns], TWISTS)
    return draft


def draw_options(draft):
    """Tiny spaces fill up at once, so most builds are cut short."""
    way = draft.pick(*["reduce"] * 12, "cells", "localize", "truncate")
    options = {"rtol": draft.pick(0.5, 1e-1, 1e-2, 1e-4, 1e-8, 1e-20), "training": 300}
    if way == "reduce" and draft.chance(0.6):
        options["max_factorizations"] = draft.pick(0, 1, 1, 2, 3)
    if draft.chance(0.1):
        options["schedule"] = draft.pick("alternate", "separate", "simultaneous")
        options["enrichment"] = draft.pick("full", "partial")
    if draft.chance(0.1):
        options["solver"] = Sloppy(draft.decades(-12, -3), iterative=False)
    return way, options


def peaks(given, points, rng):
    """The points with their frequency moved onto a resonance, and then off it by a little."""
    draft, moved = given.draft, []
    for point in np.array(points):
        weights = problems.weights(draft.operator, draft.names, [1.0, *point[1:]])
        parts = [
            sum(
                w * term
                for w, (text, term) in zip(weights, draft.operator, strict=True)
                if keep(text)
            )
            for keep in (lambda text: "x**2" not in text, lambda text: "x**2" in text)
        ]
        if all(np.ndim(part) and np.isfinite(part).all() for part in parts):
            with np.errstate(all="ignore"):
                roots = np.sqrt(abs(scipy.linalg.eigvals(parts[0], -parts[1]).real))
            if len(roots := roots[roots < 2]):
                point[0] = rng.choice(roots) * (1 + rng.normal() * 10 ** rng.uniform(-14, -2))
                moved.append(point)
    return moved
