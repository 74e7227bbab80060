"""Random problems with multipliers, ties and their kin, as finite element programs export them."""

import numpy as np

from hunt import problems
from hunt.problems import Draft

TWISTS = problems.TWISTS | {problems.constrained: 0.25, problems.disconnected: 0.02}
TWISTS |= {problems.nearly_semidefinite: 0.02, problems.inner_product: 0.05}


def _short_rows(draft, count):
    """Values, ties and chains of them."""
    n, rng = draft.size, draft.rng
    order, rows = rng.permutation(n), np.zeros((count, n))
    for i, row in enumerate(rows):
        others = rng.choice(order[i + 1 :], min(draft.pick(0, 1, 1, 3), n - i - 1), replace=False)
        row[others] = draft.pick(-1, -1 / 3, rng.standard_normal(len(others)))
        row[order[i]] = draft.pick(1, 1, -1, 0.7)
    return rows, order[:count]


def _append(draft, rows, columns, corner):
    """New unknowns, in a term of their own, in a constant term or in each term."""
    n, k = draft.size, len(corner)
    border = np.block([[np.zeros((n, n)), columns.T], [rows, corner]])
    draft.transform(lambda term: np.pad(term, (0, k)))
    draft.size += k
    place = draft.tagged({name: name for name in ("apart", "apart", "joined", "in each term")})
    if place == "in each term":
        draft.transform(lambda term: term + border)
    elif place == "joined":
        draft.operator[0] = draft.operator[0][0], draft.operator[0][1] + border
    else:
        draft.operator.append((draft.pick("1", "1", "1", "-1", "0.3", "x"), border))


def _count(draft):
    return int(draft.rng.integers(1, draft.size // 2 + 1))


def _weight(draft):
    return draft.pick(1, draft.stiffness, 1e-6, 1e6)


def multipliers(draft):
    rows = _weight(draft) * _short_rows(draft, _count(draft))[0]
    _append(draft, draft.pick(1, 1, -1, 0.3) * rows, rows, np.zeros((len(rows),) * 2))


def double_multipliers(draft):
    rows = np.tile(_weight(draft) * _short_rows(draft, _count(draft))[0], (2, 1))
    corner = np.kron([[-1, 1], [1, -1]], _weight(draft) * np.eye(len(rows) // 2))
    _append(draft, rows, rows, corner)


def divergence(draft):
    """Full rows, which may be nearly dependent, and whose columns may be rounded otherwise."""
    rng = draft.rng
    rows = _weight(draft) * rng.standard_normal((max(_count(draft), 2), draft.size))
    rows[0] = rows[1] + draft.pick(1, 1, 1, 1e-3, 1e-7) * rows[0]
    columns = rows * (1 + draft.pick(0, 0, 3e-16, 1e-14) * rng.uniform(-1, 1, rows.shape))
    _append(draft, draft.pick(1, 1, -1) * rows, columns, np.zeros((len(rows),) * 2))


def mean_pressure(draft):
    rng, k = draft.rng, max(_count(draft), 2) + 1
    rows = np.vstack([rng.standard_normal((k, draft.size)), np.zeros(draft.size)])
    rows[:k] -= draft.pick(0, 1) * rows[:k].mean(axis=0)
    corner = np.zeros((k + 1, k + 1))
    corner[k, :k] = corner[:k, k] = rng.uniform(0.5, 1, k)
    _append(draft, rows, rows, corner)


def mean_of_a_floating_body(draft):
    draft.size, draft.operator = 18, []
    problems.definite(draft)
    centred = np.eye(18) - 1 / 18
    draft.transform(lambda K: centred @ K @ centred)
    draft.transform(lambda K: (K + K.T) / 2)
    row = draft.rng.uniform(0.5, 1, (1, 18))
    _append(draft, row, row, np.zeros((1, 1)))


def ties(draft):
    """Each follower's row is added to those that it follows, and its column may be too."""
    rows, followers = _short_rows(draft, _count(draft))
    whole = np.eye(draft.size)
    whole[followers] = rows
    follows = np.linalg.inv(whole) * ~np.isin(np.arange(draft.size), followers)
    follows[abs(follows) < 1e-12] = 0
    right = draft.pick(follows, np.eye(draft.size))
    draft.transform(lambda term: follows.T @ term @ right)
    draft.operator.append(("1", _weight(draft) * np.eye(draft.size)[:, followers] @ rows))


def quasi_definite(draft):
    n, k, rng = draft.size, _count(draft), draft.rng
    other = Draft(rng)
    other.size, other.names = k, draft.names
    problems.definite(other)
    small = draft.pick(1, 1e-20) * draft.stiffness / other.stiffness
    coupling = np.pad(rng.standard_normal((k, n)), ((n, 0), (0, k))) * np.sqrt(small)
    coupling *= np.sqrt(draft.stiffness * other.stiffness) * draft.decades(-2, 1)
    draft.transform(lambda term: np.pad(term, (0, k)))
    draft.operator += [(text, -small * np.pad(term, (n, 0))) for text, term in other.operator]
    draft.operator.append((draft.pick("1", draft.signed()), coupling + coupling.T))
    draft.size += k


def weak_penalties(draft):
    held = np.arange(draft.size) < _count(draft)
    weights = held * draft.stiffness * draft.decades(5, 17, draft.pick(1, draft.size))
    penalty = np.diag(weights)
    if draft.chance(0.4):  # the mass matrix of a boundary
        beside = np.diag(np.sqrt(weights[1:] * weights[:-1]) / 4, 1)
        penalty += beside + beside.T
    if draft.chance(0.3):
        draft.transform(lambda term: term + penalty)
    else:
        draft.operator.append((draft.pick("1", "1", "x", "0.3"), penalty))
    problems.columns(draft)
    draft.rhs.append((draft.signed(), penalty @ draft.vector()))
    if draft.chance(0.3):
        draft.output.append((draft.signed(), penalty[[0] * draft.outputs]))


def standing_alone(draft):
    """An unknown in no element, and one with a unit diagonal in each term."""
    n, value = draft.size, draft.pick(0, 0, 1.3)
    draft.transform(
        lambda A: np.pad(A, (0, 2)) + np.diag(np.arange(n + 2) == n),
        lambda b: np.pad(b, (0, 2)),
        lambda L: np.pad(L, ((0, 0), (0, 2)), constant_values=1),
    )
    draft.size, draft.held_in_each_term = n + 2, [n]
    if value:
        draft.rhs += [(text, value * np.eye(n + 2)[n]) for text, _ in draft.operator]


KINDS = [multipliers, double_multipliers, divergence, mean_pressure, mean_of_a_floating_body]
KINDS += [multipliers, divergence, ties, ties, quasi_definite, weak_penalties]


def draw(rng):
    draft = Draft(rng)
    draft.size, draft.output_counts = int(rng.integers(3, 13)), (*[1, 1, 2, 3, 5] * 5, 14, 131)
    problems.definite(draft)
    family = draft.pick(*[None] * 8, problems.flows, problems.damped, problems.vibration)
    kinds = [draft.pick(*KINDS)]
    if kinds[0] in (multipliers, divergence) and draft.chance(0.25):
        kinds.insert(0, ties)
    last = [problems.columns] * (kinds[-1] is not weak_penalties)
    last += [standing_alone] * draft.chance(0.15)
    problems.twist(draft, [family, *kinds, *last], TWISTS)
    return draft
