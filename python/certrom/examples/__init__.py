"""Finite element problems to try certrom on. They need scikit-fem.

The bridge and the cooling are like the applications in Zahm, Billaud-Friess and Nouy,
"Projection-based model order reduction methods for the estimation of vector-valued variables of
interest" (SIAM J. Sci. Comput. 39, 2017). The meshes are our own.
"""

from certrom.examples._bridge import bridge
from certrom.examples._cavity import cavity
from certrom.examples._cooling import cooling
from certrom.examples._package import package

__all__ = ["bridge", "cavity", "cooling", "package"]
