"""Linear elasticity: a bridge whose blocks have uncertain stiffness."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from certrom._model.ranges import LogUniform
from certrom._problem.matrices import hermitian_part
from certrom._problem.problem import Problem
from certrom.examples._meshing import axis, check_choice, check_resolution, scikit_fem

_POISSON_RATIO = 0.3
_LENGTH, _DECK, _TOP = 43, 6.0, 7.0  # the deck lies between these two heights
_ARCH_STARTS, _SPAN, _RISE = (3, 23), 17.0, 4.5
_BLOCK_ENDS = (8, 15, 22, 28, 35)
_LOAD_CENTRE = (11, 2)
_GAUGE_LINE = 4.0
# The mesh follows the feet, the blocks, the loaded patch and the line of gauges.
_X_BREAKS = (0, 3, 8, 10, 12, 15, 20, 22, 23, 28, 35, 40, _LENGTH)
_Y_BREAKS = (0, 1, 3, _GAUGE_LINE, 6)
_COMPONENTS = {"vertical": 2, "horizontal": 1}


def bridge(
    *, resolution: float = 1.0, direction: Literal["vertical", "horizontal"] = "vertical"
) -> Problem:
    """A two-span arch bridge, 43 x 6 x 7, on three clamped feet, in linear tetrahedra.

    The deck has Young's modulus 1, and the six blocks under it ``E1`` to ``E6`` in [0.1, 10]. A
    unit pressure acts on a patch above the first crown. The operator is symmetric and definite.

    Args:
        resolution: Multiplies the cells along each axis. 1 gives 8,988 unknowns, and 2.3 about
            100,000.
        direction: The outputs are the displacements at 44 points along the deck: ``"vertical"``,
            or ``"horizontal"`` across it.
    """
    check_resolution(resolution, largest=10)
    check_choice("direction", direction, list(_COMPONENTS))
    fem = scikit_fem()
    box = fem.MeshTet.init_tensor(
        axis(_X_BREAKS, np.diff(_X_BREAKS), resolution),
        axis(_Y_BREAKS, np.diff(_Y_BREAKS), resolution),
        axis([0, _DECK, _TOP], [7, 2], resolution),
    )
    centres = box.p[:, box.t].mean(axis=1)
    block = np.where(centres[2] > _DECK, 0, 1 + np.searchsorted(_BLOCK_ENDS, centres[0]))
    x, y, z = box.p
    arches = [np.sin(np.pi * np.clip((x - start) / _SPAN, 0, 1)) for start in _ARCH_STARTS]
    z = z + _RISE * np.sum(arches, axis=0) * np.clip(1 - z / _DECK, 0, None)
    mesh, element = fem.MeshTet(np.array([x, y, z]), box.t), fem.ElementVector(fem.ElementTetP1())

    def hooke(u: Any, v: Any, _: Any) -> Any:
        strain, virtual = fem.helpers.sym_grad(u), fem.helpers.sym_grad(v)
        dilation = fem.helpers.trace(strain) * fem.helpers.trace(virtual)
        nu = _POISSON_RATIO
        return (fem.helpers.ddot(strain, virtual) + nu / (1 - 2 * nu) * dilation) / (1 + nu)

    bases = [
        fem.Basis(mesh, element, elements=np.flatnonzero(block == k), intorder=1) for k in range(7)
    ]
    unknowns = bases[0].nodal_dofs
    free = np.sort(unknowns[:, ~np.isclose(z, 0)].ravel())
    stiffness = [hermitian_part(fem.BilinearForm(hooke).assemble(b)[free][:, free]) for b in bases]

    def is_loaded(p: Any) -> Any:
        return np.isclose(p[2], _TOP) & (abs(p[:2].T - _LOAD_CENTRE).max(axis=1) < 1)

    patch = fem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(is_loaded, True))
    load = fem.LinearForm(lambda v, _: -v[2]).assemble(patch)

    line = np.flatnonzero(np.isclose(z, _TOP) & np.isclose(y, _GAUGE_LINE))
    line = line[np.argsort(x[line])]
    gauges = np.arange(_LENGTH + 1)
    hats = np.column_stack([np.interp(gauges, x[line], hat) for hat in np.eye(len(line))])
    on_line = sp.eye_array(unknowns.size, format="csr")[unknowns[_COMPONENTS[direction], line]]

    moduli = {f"E{k}": LogUniform(0.1, 10) for k in range(1, 7)}
    return Problem(
        parameters=moduli,
        operator=list(zip([1, *moduli], stiffness, strict=True)),
        rhs=load[free],
        output=sp.csr_array(hats) @ on_line[:, free],
        output_names=[f"{direction}_{gauge}" for gauge in gauges],
    )
