"""A bad option is refused by name."""

import numpy as np
import pytest

import certrom as cr
from support.problems import diagonal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": -1}, "rtol is -1"),
        ({"rtol": np.nan}, "rtol is nan"),
        ({"rtol": "1e-4"}, "rtol must be a number"),
        ({"rtol": 0}, "both 0"),
        ({"method": "sadle-point"}, "method is 'sadle-point'.*saddle-point"),
        ({"form": 3}, "form is 3"),
        ({"test_space": "ideal"}, "test_space"),
        ({"estimator": "energy", "stability": "scm"}, "would be ignored"),
        ({"stability": "min(x1, x2)"}, "inner_product"),
        ({"failure_probability": 1}, "failure_probability"),
        ({"schedule": None}, "schedule is None"),
        ({"training": np.zeros((0, 2))}, "training holds no points"),
        ({"training": np.ones((4, 3))}, "training"),
        ({"max_size": 2.5}, "max_size must be an integer"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"round_size": 0}, "round_size"),
        ({"rng": -1}, "rng"),
        ({"solver": "lu"}, "solver"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(cr.CertromError, match=message):
        cr.reduce(diagonal(), **options)
