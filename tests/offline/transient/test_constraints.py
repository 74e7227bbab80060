"""Constrained unknowns in time, against dense solves of the matrices as they were given."""

import numpy as np
import pytest

import certrom as cr
from support.dynamics import rod_matrices, step_response

N, STEP = 17, 2e-3
(LEFT, RIGHT), MASSES = rod_matrices(N)
MASS, NODES = MASSES.sum(axis=0), np.eye(N)
END, KEEP = np.diag(NODES[-1]), np.diag(1 - NODES[-1])
#: A heater, and the temperature of the right end.
LOADS, SENSORS = NODES[:, [0, -1]], NODES[[0, N - 2, N - 1]]


def rod(operator, rhs, mass, output=SENSORS):
    return cr.Problem({"k": cr.LogUniform(0.2, 5)}, operator, rhs, output, mass=mass)


def unit_row(mass, loads=LOADS):
    return rod([("k", KEEP @ LEFT), (1, KEEP @ RIGHT + END)], loads, mass)


def penalty(size, mass=MASS):
    return rod([("k", LEFT), (1, RIGHT), (size, END)], LOADS * [1, size], mass)


def multiplier(row, is_used=True):
    """If it is used, the last input prescribes its row, and the last output is its reaction."""
    border, last = np.zeros((N + 1, N + 1)), np.eye(N + 1)[-1]
    border[-1, :-1] = border[:-1, -1] = row
    left, right, mass = (np.pad(each, (0, 1)) for each in (LEFT, RIGHT, MASS))
    loads = np.column_stack([np.append(NODES[0], 0), is_used * last])
    output = np.vstack([np.pad(SENSORS, ((0, 0), (0, 1))), is_used * last])
    return rod([("k", left), (1, right + border)], loads, mass, output)


def foster():
    """Lone nodes with a capacity are poles of the response, and no constraints."""
    operator = [(1, np.diag([1.0, 5, 0, 0])), ("k", np.pad([[2, -1], [-1, 2]], (2, 0)))]
    return rod(operator, np.ones(4), np.array([0.1, 0.02, 1, 1]), np.ones(4))


PROBLEMS = {
    "a unit row": lambda: unit_row(KEEP @ MASS),
    "a unit row and a lumped mass": lambda: unit_row(KEEP @ MASS.sum(axis=1)),
    "a unit row in the mass too": lambda: unit_row(KEEP @ MASS + END, LOADS[:, 0]),
    "a mass that varies": lambda: unit_row([("1 + k", KEEP @ MASS)]),
    "a mass in parts": lambda: unit_row([(2, KEEP @ MASSES[0]), (3, KEEP @ MASSES[1])]),
    "a strong penalty": lambda: penalty(1e30),
    "a weak penalty": lambda: penalty(1e7),
    "a weak penalty and two masses": lambda: penalty(1e6, [("k", MASSES[0]), (1, MASSES[1])]),
    "a multiplier": lambda: multiplier(NODES[-1]),
    "a mean of zero": lambda: multiplier(MASS.sum(axis=0), is_used=False),
    "a Foster network": foster,
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_step_responses_are_those_of_the_given_matrices(name):
    problem = PROBLEMS[name]()
    model = cr.reduce_transient(problem, min_step=STEP, rtol=1e-3, training=10)
    assert model.history.converged
    times, m = STEP * np.array([1, 10, 300, 1e5]), len(model.ratings)
    for point in ([0.2], [1.7]):
        exact = np.array([step_response(problem, point, time) for time in times])
        for k, row in enumerate(np.eye(m)):
            result = model.simulate(point, times, [row] * len(times))
            assert (abs(result.values - exact[..., k]) <= result.bounds + 1e-9).all()
            assert result.bounds.max() <= 1e-3 * abs(exact[-1]).sum(axis=1).max()


@pytest.mark.parametrize(
    ("mass", "words"),
    [
        (MASS, "row 16 of the operator is a constraint, but that row of mass is not empty"),
        (KEEP @ MASS + END, "derivatives of the inputs. Clear the constrained rows of mass"),
        ([(1, KEEP @ MASS), ("k", KEEP @ MASS.sum(axis=1))], "lump it beside them"),
        (0 * END, "mass is zero on all the unknowns that are not constrained"),
    ],
)
def test_a_mass_that_undoes_a_constraint_is_refused(mass, words):
    with pytest.raises(cr.InputError, match=words):
        cr.reduce_transient(unit_row(mass), min_step=STEP)
