"""Lower bounds on the inf-sup constant of the full operator, which the core evaluates."""

from certrom._offline.stability.bound import Stability, check_stability
from certrom._offline.stability.search import find_stability

__all__ = ["Stability", "check_stability", "find_stability"]
