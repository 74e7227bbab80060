import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import certrom as cr
from certrom import analysis


def test_statistics_of_a_known_sample():
    found = analysis.effectivity_statistics([2, 4, 4, 4, np.nan, 5, 5, 7, np.inf, 9])
    assert found == analysis.EffectivityStatistics(8, 5, 2, 9, 4.5, pytest.approx(0.4))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(values=st.lists(st.integers(0, 50), min_size=1, max_size=12), percent=st.integers(1, 100))
def test_shortest_interval_matches_an_exhaustive_search(values, percent):
    def holds_enough(low, high):
        return 100 * sum(low <= value <= high for value in values) >= percent * len(values)

    low, high = analysis.shortest_interval(values, percent / 100)
    assert holds_enough(low, high)
    assert high - low == min(b - a for a in values for b in values if holds_enough(a, b))


def test_rounding_of_the_share_does_not_widen_the_interval():
    assert analysis.shortest_interval(np.arange(100), 0.07) == (0, 6)


@pytest.mark.parametrize(
    ("values", "share", "message"),
    [([], 0.5, "no finite"), ([-1], 0.5, "negative"), ([1j], 0.5, "real"), ([1], 90, "pass 0.9")],
)
def test_bad_samples_are_refused(values, share, message):
    with pytest.raises(cr.CertromError, match=message):
        analysis.shortest_interval(values, share)


def test_online_complexity_has_the_published_ratios():
    def flops(method, form="galerkin"):
        return analysis.online_complexity(method, form=form, primal=30, dual=30)

    assert flops("primal") == flops("dual") == flops("primal-dual") / 2 == 18000
    assert flops("saddle-point") == 4 * flops("primal-dual")
    assert flops("saddle-point", "general") == 13.5 * flops("primal-dual", "general")
    assert analysis.online_complexity("saddle-point", form="general", primal=1, dual=4) == 144
