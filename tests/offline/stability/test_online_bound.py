"""The core's multiplier formula, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from certrom import _core

TERMS = 3


def random_tensors(rng, count=4, rows=2):
    size = 2 * TERMS
    angles = rng.uniform(-0.2, 0.2, count) * (np.arange(count) > 1)
    low = rng.uniform(-0.02, 0.1, (count, size))
    tensors = {
        "phases": np.column_stack([np.cos(angles), np.sin(angles)]),
        "boxes": np.stack([low, low + rng.uniform(0, 0.3, low.shape)], axis=-1),
        "anchors": rng.uniform(0, 1, (count, rows, size)),
        "constants": rng.uniform(1, 2, (count, rows)),
        "forms": rng.uniform(-0.3, 0.5, (count, rows, size)),
        "ratios": np.zeros((count, size)),
    }
    tensors["ratios"][0, :TERMS] = rng.uniform(1, 2, TERMS)
    return tensors


def exact_bound(tensors, theta):
    exact = np.vectorize(Fraction, otypes=[object])
    t = {name: exact(tensor) for name, tensor in tensors.items()}
    re, im = exact(theta.real), exact(theta.imag)
    values = [0]
    for k, (cosine, sine) in enumerate(t["phases"]):
        y = np.concatenate([cosine * re - sine * im, sine * re + cosine * im])
        mu = t["forms"][k] @ y
        if tensors["ratios"][k].any():
            mu[0] = min((t["ratios"][k] * y)[tensors["ratios"][k] != 0])
        mu = np.maximum(mu, 0)
        gap = y - mu @ t["anchors"][k]
        values.append(mu @ t["constants"][k] + (gap[:, None] * t["boxes"][k]).min(axis=1).sum())
    return max(values)


def random_coefficients(rng, count):
    return rng.uniform(-0.2, 1, (count, TERMS)) + 1j * rng.uniform(-0.2, 1, (count, TERMS))


@pytest.mark.parametrize("isa", _core.available_isas())
@pytest.mark.parametrize("seed", range(4))
def test_rounding_never_lifts_it_above_the_exact_formula(seed, isa, monkeypatch):
    monkeypatch.setenv("CERTROM_ISA", isa)
    rng = np.random.default_rng(seed)
    tensors, theta = random_tensors(rng), random_coefficients(rng, 23)
    values = _core.StabilityBound(tensors, TERMS).evaluate(theta)
    exact = [exact_bound(tensors, row) for row in theta]
    assert all(Fraction(value) <= truth for value, truth in zip(values, exact, strict=True))
    np.testing.assert_allclose(values, np.array(exact, float), rtol=0, atol=1e-13)
    assert (values > 0).sum() > 10


def test_a_lane_does_not_depend_on_its_neighbours():
    rng = np.random.default_rng(0)
    bound, theta = _core.StabilityBound(random_tensors(rng), TERMS), random_coefficients(rng, 15)
    theta[2, 0], theta[5, 2], theta[9] = np.nan, complex(0, np.inf), 1.7e308
    values = bound.evaluate(theta)
    np.testing.assert_allclose(values, [bound.evaluate(row[None])[0] for row in theta], rtol=1e-14)
    assert np.flatnonzero(~np.isfinite(values)).tolist() == [2, 5]
    assert bound.evaluate(np.empty((0, TERMS))).shape == (0,)


@pytest.mark.parametrize("name", ["phases", "boxes", "anchors", "constants", "forms", "ratios"])
@pytest.mark.parametrize("damage", ["missing", "short", "nan"])
def test_damaged_tensors_are_refused(name, damage):
    tensors = random_tensors(np.random.default_rng(0))
    if damage == "missing":
        del tensors[name]
    elif damage == "short":
        tensors[name] = tensors[name][..., :-1].copy()
    else:
        tensors[name].flat[-1] = np.nan
    with pytest.raises(_core.FormatError):
        _core.StabilityBound(tensors, TERMS)


@pytest.mark.parametrize(("name", "factor"), [("phases", 2), ("boxes", -1)])
def test_impossible_phases_and_boxes_are_refused(name, factor):
    tensors = random_tensors(np.random.default_rng(0))
    with pytest.raises(_core.FormatError, match=r"modulus|order"):
        _core.StabilityBound(tensors | {name: factor * tensors[name]}, TERMS)
