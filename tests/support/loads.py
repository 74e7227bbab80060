"""Problems with several loads, made from those with one, and the other way round."""

import numpy as np

import certrom as cr


def changed(problem, **changes):
    """The problem with some of its arguments replaced."""
    given = problem._definition
    arguments = {
        name: [(each.coefficient, each.array) for each in getattr(given, name).items()] or None
        for name in ("operator", "rhs", "output", "output_offset", "mass")
    }
    for name in ("inner_product", "output_product", "output_names"):
        arguments[name] = getattr(given, name)
    return cr.Problem(**({"parameters": problem.parameters} | arguments | changes))


def with_loads(problem, scales, *, collocated=False, seed=0, **changes):
    """Each load is the old one, disturbed and times a scale. L may be their adjoint."""
    rng = np.random.default_rng(seed)
    rhs = [
        (each.coefficient, each.array * rng.uniform(-1, 2, (problem.size, len(scales))) * scales)
        for each in problem._definition.rhs.items()
    ]
    if collocated:
        changes |= {"output": [(text, B.conj().T) for text, B in rhs], "output_names": None}
    return changed(problem, rhs=rhs, **changes)


def single_loads(problem):
    """A problem for each load."""
    terms = problem._definition.rhs.items()
    return [
        changed(problem, rhs=[(each.coefficient, each.array[:, k]) for each in terms])
        for k in range(len(problem.input_names))
    ] or [problem]


def assert_meets(model, points, rtol, atol=0.0, offset=0.0, share=0.999):
    """Each output meets its tolerance, with its size counted as a tenth of its median at least."""
    result = model.evaluate(points)
    sizes = abs(result.values - offset)
    sizes = np.maximum(sizes, np.median(sizes, axis=0) / 10)
    assert (result.bounds <= atol + rtol * sizes).mean(axis=0).min() >= share
