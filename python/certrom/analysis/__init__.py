"""Tools to study reduced models: validation, a priori constants, statistics and complexity."""

from certrom.analysis._complexity import (
    Convergence,
    convergence,
    offline_complexity,
    online_complexity,
)
from certrom.analysis._constants import (
    APrioriBounds,
    a_priori_bounds,
    delta,
    delta_L,
    ideal_test_space,
)
from certrom.analysis._statistics import (
    EffectivityStatistics,
    effectivity_statistics,
    shortest_interval,
)
from certrom.analysis._surrogate import SaddleSurrogate, saddle_surrogate
from certrom.analysis._validation import Validation, validate

__all__ = [
    "APrioriBounds",
    "Convergence",
    "EffectivityStatistics",
    "SaddleSurrogate",
    "Validation",
    "a_priori_bounds",
    "convergence",
    "delta",
    "delta_L",
    "effectivity_statistics",
    "ideal_test_space",
    "offline_complexity",
    "online_complexity",
    "saddle_surrogate",
    "shortest_interval",
    "validate",
]
