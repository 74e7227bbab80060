"""Random problems of at most 20 unknowns: a family of operators, then some twists."""

import numpy as np

import certrom as cr
from certrom._model.coefficients import Coefficients

#: The awkward coefficients have their kinks, spikes and poles here.
SPECIAL = 1.1


class Draft:
    """The arguments of Problem as they are drawn, with tags that say what went into them."""

    def __init__(self, rng):
        self.rng, self.tags, self.options = rng, set(), {}
        self.size, self.names = int(rng.integers(1, 13)), ["x", "y", "z"][: rng.integers(1, 4)]
        span = 10.0 ** self.pick(0.3, 1, 1, 2, 4, 6)
        self.parameters = {
            name: cr.LogUniform(1 / span, span) if self.chance(0.6) else cr.Uniform(0.5, 2)
            for name in self.names
        }
        self.operator, self.rhs, self.output = [], [], []
        self.held_in_each_term = []
        self.output_counts = *[1, 1, 1, 1, 2, 2, 2, 3, 3, 5] * 3, 25, 131

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def tagged(self, choices):
        tag = self.pick(*choices)
        self.tags.add(tag)
        return choices[tag]

    def decades(self, low, high, shape=None):
        return 10 ** self.rng.uniform(low, high, shape)

    def positive(self):
        """A coefficient that is positive, or that a sample would take to be."""
        p, q = self.pick(*self.names), self.pick(*self.names)
        if self.chance(0.65):
            return self.pick(
                p, p, p, "1", f"{p}*{q}", f"1/{p}", f"sqrt({p})", f"0.3*{p}+{q}", "0.7"
            )
        near = f"({p}-{SPECIAL})"
        return self.tagged(
            {
                "kink": f"abs{near}+1e-3",
                "max": f"max({p},{q},{SPECIAL})",
                "table": f"interp({p},[0.6,{SPECIAL},1.1001,1.9],[1,1e-4,30,2])",
                "spike": f"1+1e4*exp(-({near}/1e-5)**2)",
                "dip": f"1-0.999999*exp(-({near}/1e-5)**2)",
                "negative dip": f"1-3*exp(-({near}/1e-6)**2)",
                "pole": f"1/({near}**2+1e-14)",
                "cancellation": f"({p}+1e8)-1e8+1e-3",
                "zero": f"{near}**2",
                "wave": f"1.01+sin(20*{p})",
            }
        )

    def signed(self):
        p = self.pick(*self.names)
        near = f"({p}-{SPECIAL})"
        if self.chance(0.7):
            return self.pick("1", p, f"-{p}", near, f"cos({p})", f"1/{p}", "0.1")
        return self.tagged(
            {"tail": f"exp(-({near}/0.04)**2)", "ramp": f"max(0,{near})", "infinite": f"1/{near}"}
        )

    def vector(self):
        n, normal = self.size, self.rng.standard_normal(self.size)
        unit = np.eye(n)[self.rng.integers(n)]
        return self.pick(normal, np.ones(n), unit, normal * self.decades(-6, 6, n))

    @property
    def stiffness(self):
        return max(abs(term).max() for _, term in self.operator)

    @property
    def outputs(self):
        return len(self.output[0][1])

    def transform(self, operator=None, rhs=None, output=None):
        """Apply a function to each term of a part."""
        for name, change in {"operator": operator, "rhs": rhs, "output": output}.items():
            if change is not None:
                setattr(self, name, [(text, change(term)) for text, term in getattr(self, name)])


def _network(draft, count):
    """Springs on a random tree with some loops, whose root is tied to the ground."""
    rng, n, nodes = draft.rng, draft.size, np.eye(draft.size)
    links = [nodes[0], *(nodes[i] - nodes[rng.integers(i)] for i in range(1, n))]
    links += [nodes[i] for i in range(n) if draft.chance(0.05)]
    links += [np.subtract(*nodes[rng.choice(n, 2, replace=False)]) for _ in range(n // 2)]
    spread, terms = draft.pick(0, 0, 1, 3, 6), np.zeros((count, n, n))
    for link in links:
        terms[rng.integers(count)] += draft.decades(-spread, spread) * np.outer(link, link)
    return terms


def _grams(draft, count, decades=0):
    rng, n = draft.rng, draft.size
    rows = rng.standard_normal((n + rng.integers(n + 1), n))
    rows = rows * np.logspace(0, -decades, n) @ np.linalg.qr(rng.standard_normal((n, n)))[0]
    owners = rng.integers(count, size=len(rows))
    return [rows[owners == q].T @ rows[owners == q] for q in range(count)]


def _ill_conditioned(draft, count):
    return _grams(draft, count, draft.pick(2, 4, 5, 6, 6.5))


def definite(draft):
    kinds = {"network": _network, "graph": _network, "gram": _grams, "stiff": _ill_conditioned}
    terms = [term for term in draft.tagged(kinds)(draft, draft.rng.integers(1, 5)) if term.any()]
    draft.operator = [(draft.positive(), term) for term in terms]


def convection(draft):
    n = draft.size
    drift = draft.rng.standard_normal((n, n)) * (draft.rng.random((n, n)) < 0.4)
    speed = draft.pick(*draft.names, f"x-{SPECIAL}")
    draft.operator.append((speed, draft.stiffness * draft.decades(-16, 2) * (drift - drift.T)))


def flows(draft):
    """Skew terms, and terms with both parts, which may be far stronger than the diffusion."""
    n, stiffness = draft.size, draft.stiffness
    for _ in range(draft.pick(1, 1, 2, 3)):
        drift = draft.rng.standard_normal((n, n)) * (draft.rng.random((n, n)) < 0.4)
        skew = (
            stiffness * draft.decades(draft.pick(-12, -2), draft.pick(1, 1, 6)) * (drift - drift.T)
        )
        if draft.chance(0.5):
            draft.operator.append((draft.signed(), skew))
        else:
            text, term = draft.operator.pop(0)
            draft.operator.append((text, term + skew))


def vibration(draft):
    draft.parameters["x"] = cr.Uniform(0.5, 2)
    masses = draft.rng.uniform(0.5, 1, draft.size) * draft.stiffness * draft.decades(-3, 1)
    draft.operator.append(("-x**2", np.diag(masses)))


def damped(draft):
    vibration(draft)
    (_, stiffness), (_, mass) = draft.operator[0], draft.operator[-1]
    viscous = draft.chance(0.6)
    draft.operator.append(
        ("1j*x", mass * draft.decades(-6, 0)) if viscous else ("1j", stiffness / 50)
    )


def multipliers(draft):
    n, rng = draft.size, draft.rng
    if n > 2:
        k, ties = rng.integers(1, n // 2 + 1), np.zeros((n, n))
        more = (rng.random((k, n - k)) < 0.2) * rng.standard_normal((k, n - k))
        ties[n - k :, : n - k] = np.eye(k, n - k) + more
        weight, kept = draft.pick(1, draft.stiffness, 1e-6, 1e6), np.arange(n) < n - k
        draft.transform(lambda term: term * np.outer(kept, kept))
        draft.operator.append(("1", weight * (ties + ties.T)))


def general(draft):
    def normal():
        return draft.rng.standard_normal((draft.size, draft.size))

    draft.operator = [("1", normal() + draft.pick(0, 3, 6) * np.eye(draft.size))]
    for name in draft.names:
        draft.operator.append((f"tanh({name}-1)", draft.pick(0.05, 0.3, 0.3j) * normal()))


def hermitian(draft):
    phases = np.exp(1j * draft.rng.uniform(0, 6, draft.size))
    draft.transform(lambda term: phases[:, None] * term * phases.conj())


def modal(draft):
    """Uncoupled modes near their resonance, whose diagonals cancel, beside coupled unknowns."""
    n = draft.size
    coupled, square = np.arange(n) < (n + 1) // 2, draft.rng.uniform(1, 9)
    masses = draft.rng.uniform(0.5, 1, n) * ~coupled
    draft.transform(lambda term: term * np.outer(coupled, coupled))
    stiffness = masses * square * (1 + draft.decades(draft.pick(-6, -14), 1, n)) / 1.1
    draft.operator += [("1.1", np.diag(stiffness)), (repr(-square), np.diag(masses))]


#: Each changes a definite operator. The first stands for leaving it as it is.
FAMILIES = [None] * 5 + [convection] * 2
FAMILIES += [vibration, damped, multipliers, general, hermitian, modal]


def columns(draft):
    count = draft.pick(*draft.output_counts)

    def terms(make, most):
        if draft.chance(0.6):
            return [("1", make())]
        return [(draft.signed(), make()) for _ in range(draft.rng.integers(1, most + 1))]

    draft.rhs = terms(draft.vector, draft.pick(3, 3, 3, 12))
    draft.output = terms(lambda: np.array([draft.vector() for _ in range(count)]), 2)
    if count == 1 and draft.chance(0.2):
        draft.output = [(text, load[None]) for text, load in draft.rhs]


def nearly_semidefinite(draft):
    (text, term), v = draft.operator[0], draft.rng.standard_normal(draft.size)
    draft.operator[0] = text, term - draft.decades(-17, -10) * abs(term).max() * np.outer(v, v)


def nearly_symmetric(draft):
    level = draft.decades(-16, -14)
    draft.transform(lambda term: term * (1 + level * draft.rng.uniform(-1, 1, term.shape)))


def disconnected(draft):
    side = np.arange(draft.size) < draft.size // 2
    draft.transform(lambda term: term * (side[:, None] == side))


def negated(draft):
    sign = draft.pick(1, -1)
    draft.operator = [(f"-({text})", sign * term) for text, term in draft.operator]


def cancelling_loads(draft):
    (text, load), noise = draft.rhs[0], draft.rng.standard_normal(draft.size)
    draft.rhs.append((f"-({text})*{draft.pick('1', f'x/{SPECIAL}')}", load * (1 + 1e-9 * noise)))


def complex_columns(draft):
    draft.transform(
        None, lambda b: b * (1 + 0.5j), lambda L: L * np.exp(6j * draft.rng.random(L.shape))
    )


def constrained(draft):
    """Unit rows, or penalties that may differ from row to row, with values of any size."""
    n, rng = draft.size, draft.rng
    if n == 1:
        return
    held = np.isin(np.arange(n), rng.choice(n, rng.integers(1, min(5, n)), replace=False))
    first, weights = np.argmax(held), 1.0 * held
    reactions = [(text, term[[first] * draft.outputs]) for text, term in draft.operator]
    if draft.chance(0.65):
        powers = rng.choice([6, 10, 14, 15, 16, 17, 18, 20, 25, 30, 30, 40], draft.pick(1, n))
        weights = held * draft.stiffness * 10.0**powers
        draft.tags.add("penalties")
    else:
        leftover = draft.pick(0, 0, 0, 1e-20 / draft.stiffness)
        draft.transform(lambda term: term * np.where(held, leftover, 1)[:, None])
    for _ in range(draft.pick(1, 1, 1, 2)):
        draft.operator.append((draft.pick("1", "1", "1", "x", "0.3"), np.diag(weights)))
    if draft.chance(0.2):
        draft.rhs = [("1", np.zeros(n))]
    for _ in range(rng.integers(3)):
        draft.rhs.append((draft.signed(), weights * draft.vector()))
    if draft.chance(0.35):
        force = [("1", np.diag(weights)[[first] * draft.outputs])]
        draft.output = draft.tagged({"reaction": reactions, "force of a penalty": force})


def units(draft):
    n, spread = draft.size, draft.pick(2, 4, 8)
    right = draft.pick(
        draft.decades(-spread, spread, n), 10.0 ** (spread * draft.rng.integers(-1, 2, n))
    )
    left = draft.tagged(
        {"symmetric": right, "both sides": right, "columns": 1 + 0 * right, "rows": right[::-1]}
    )
    draft.transform(lambda A: np.outer(left, right) * A, lambda b: left * b, lambda L: L * right)


def scaled(draft):
    a, b, c = 10.0 ** draft.rng.integers(-30, 31, 3)
    if draft.chance(0.3):  # so small that squares underflow
        b, c = draft.rng.permutation([draft.decades(-175, -135), c])
    draft.transform(lambda A: a * A, lambda load: b * load, lambda L: c * L)


def output_product(draft):
    count = draft.outputs
    axes = np.linalg.qr(draft.rng.standard_normal((count, count)))[0]
    dense = axes * np.logspace(0, -draft.pick(1, 6, 12, 14), count) @ axes.T
    draft.options["output_product"] = draft.pick(draft.decades(-8, 8, count), (dense + dense.T) / 2)


def inner_product(draft):
    weights = draft.pick(np.ones(draft.size), draft.decades(-4, 4, draft.size))
    draft.options["inner_product"] = np.diag(weights)


#: Each twist with its chance, in the order in which they apply.
TWISTS = {
    nearly_semidefinite: 0.12,
    nearly_symmetric: 0.1,
    disconnected: 0.08,
    negated: 0.05,
    cancelling_loads: 0.08,
    complex_columns: 0.1,
    constrained: 0.45,
    units: 0.2,
    scaled: 0.12,
    output_product: 0.25,
    inner_product: 0.1,
}


def widen(draft):
    """Several loads of any sizes, some of them absent; an offset; and a normal parameter."""
    rng, count = draft.rng, draft.pick(1, 2, 2, 3, 5, 13)
    scales = draft.pick(np.ones(count), draft.decades(-9, 9, count), rng.integers(3, size=count))
    draft.rhs = [
        (
            text,
            load[:, None]
            * rng.uniform(-1, 2, (draft.size, count))
            * scales
            * (rng.random(count) < 0.85),
        )
        for text, load in draft.rhs
    ]
    draft.tags.add(f"{count} loads")
    if draft.chance(0.3):
        draft.output = [(text, loads.conj().T) for text, loads in draft.rhs]
        draft.options.pop("output_product", None)
        draft.tags.add("collocated")
    if draft.chance(0.4):
        offset = draft.decades(-6, 6) * rng.standard_normal(draft.outputs)
        draft.options["output_offset"] = [(draft.pick("1", "x", "1/x"), offset)] * draft.pick(1, 3)
        draft.tags.add("offset")
    if draft.chance(0.25):
        draft.parameters["x"] = cr.Normal(1.2, draft.pick(0.1, 0.35, 0.6))
        draft.tags.add("normal")


def draw(rng, for_energy=False):
    """With `for_energy`, one for the energy bound, with flows or many outputs."""
    draft, twists = Draft(rng), TWISTS
    family = draft.pick(*FAMILIES)
    if for_energy:
        family, twists = (
            draft.pick(None, flows, flows),
            TWISTS | {complex_columns: 0, constrained: 0.15},
        )
        draft.size, draft.output_counts = int(rng.integers(2, 21)), (1, 2, 3, 12, 14, 25, 25, 520)
    definite(draft)
    twist(draft, [family, columns], twists)
    return draft


def twist(draft, steps, twists):
    """Take the steps that are not None, and then each twist by its chance."""
    for step in [*steps, *(each for each, chance in twists.items() if draft.chance(chance))]:
        if step is not None:
            step(draft)
            draft.tags.add(step.__name__)


def weights(terms, names, point):
    return Coefficients([text for text, _ in terms], names)(np.array([point], float))[0]
