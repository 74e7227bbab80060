"""Acoustics across many resonances: a room of two fluids."""

from __future__ import annotations

from typing import Any

import numpy as np

from certrom._errors import InputError
from certrom._problem.problem import Problem
from certrom._typing import Array
from certrom.examples._meshing import axis, check_resolution, scikit_fem

_DEPTH = 0.73
_CELLS = 16
_SOURCE = (-0.85, -0.6)
_MICROPHONES = ((-0.8, 0.6), (0.7, -0.2), (-0.3, -0.55), (-0.1, 0.3))


def cavity(*, resolution: float = 1.0, damping: float = 0.1) -> Problem:
    """Sound from a point source in an L-shaped room, in quadratic elements.

    The walls are hard, but for one patch that absorbs. So A = K - k²M + ikC, with some thirty
    resonances. The parameters are the wave number ``k``, and the compressibility ``rho`` of the
    fluid in one wing, relative to the rest. The outputs ``p0`` to ``p3`` are complex pressures.

    Args:
        resolution: Multiplies the cells along each axis. 1 gives 3,201 unknowns.
        damping: The admittance of the patch, relative to the fluid's. With 0 the problem is real.
    """
    check_resolution(resolution, largest=55)
    if not (isinstance(damping, int | float) and 0 <= damping < np.inf):
        raise InputError(f"damping is {damping!r}, but must be a finite number, 0 or more.")
    fem = scikit_fem()
    xs = axis([-1, -0.25, 0, 1], [0.75 * _CELLS, 0.25 * _CELLS, _CELLS], resolution)
    ys = _DEPTH * axis([-1, -0.5, 0, 1], [_CELLS / 2, _CELLS / 2, _CELLS], resolution)
    mesh = fem.MeshTri.init_tensor(xs, ys)
    mesh = mesh.remove_elements(lambda p: (p[0] > 0) & (p[1] > 0))
    element, (x, y) = fem.ElementTriP2(), mesh.p[:, mesh.t].mean(axis=1)
    whole, wing = fem.Basis(mesh, element), (x < -0.25) & (y > 0)
    mass = fem.BilinearForm(lambda u, v, _: u * v)

    def mass_of(region: Array) -> Any:
        return mass.assemble(fem.Basis(mesh, element, elements=np.flatnonzero(region)))

    stiffness = fem.BilinearForm(lambda u, v, _: fem.helpers.dot(u.grad, v.grad)).assemble(whole)
    operator = [("1", stiffness), ("-k**2", mass_of(~wing)), ("-k**2*rho", mass_of(wing))]
    if damping:
        patch = mesh.facets_satisfying(lambda p: np.isclose(p[0], 1) & (p[1] < -_DEPTH / 2), True)
        walls = fem.FacetBasis(mesh, element, facets=patch)
        operator.append(("1j*k", damping * mass.assemble(walls)))
    probes = whole.probes(np.transpose([_SOURCE, *_MICROPHONES])).tocsr()
    return Problem(
        parameters={"k": (1, 11), "rho": (0.8, 1.25)},
        operator=operator,
        rhs=probes[[0]].toarray()[0],
        output=probes[1:],
        output_names=[f"p{i}" for i in range(len(_MICROPHONES))],
    )
