"""Heat conduction with several loads: eight dies in one package. The units are SI."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from certrom._model.ranges import LogUniform
from certrom._problem.problem import Problem
from certrom._typing import Array, Sparse
from certrom.examples._meshing import axis, check_choice, check_resolution, scikit_fem

#: Gaps and dies take turns along x and y.
_STRIPS_X, _STRIPS_Y = (3, 4, 2, 5, 1.5, 3, 2.5, 4, 3), (3, 5, 2, 4, 4)
#: The thickness of the substrate, the dies, the interface material and the lid; and their cells.
_LAYERS, _LAYER_CELLS = (1, 0.5, 0.1, 1.5), (3, 3, 1, 2)
_MILLIMETRE = 1e-3
_SILICON, _COPPER, _MOULD = 130.0, 390.0, 0.8
#: Of those three, and of the substrate and the interface, in J/(m³ K).
_CAPACITIES = (1.66e6, 3.4e6, 1.7e6, 2e6)


def package(
    *,
    resolution: float = 1.0,
    sensors: Literal["mean", "point"] = "mean",
    ambient: float | None = None,
) -> Problem:
    """Eight dies on a substrate, under interface material and a copper lid, in trilinear elements.

    The loads ``P0`` to ``P7`` are one watt in the active layer of each die, and the outputs ``Tj0``
    to ``Tj7`` are the rises of their temperatures. So the values are the matrix of thermal
    resistances, in K/W. The parameters are the conductivities ``k_sub`` of the substrate and
    ``k_tim`` of the interface, and the film coefficients ``h_top`` and ``h_bottom``. Its heat
    capacities are its ``mass``.

    Args:
        resolution: Multiplies the cells along each axis. 1 gives 3,040 unknowns.
        sensors: ``"mean"`` reads the mean over each active layer, so that L = Bᵀ. ``"point"`` reads
            one node of it.
        ambient: A temperature to add to the outputs, as their ``output_offset``.
    """
    check_resolution(resolution, largest=15)
    check_choice("sensors", sensors, ["mean", "point"])
    fem = scikit_fem()
    breaks = [_MILLIMETRE * np.cumsum([0, *each]) for each in (_STRIPS_X, _STRIPS_Y, _LAYERS)]
    cells = [2] * len(_STRIPS_X), [3] * len(_STRIPS_Y), _LAYER_CELLS
    xs, ys, zs = (axis(*pair, resolution) for pair in zip(breaks, cells, strict=True))
    mesh = fem.MeshHex.init_tensor(xs, ys, zs)
    centres = mesh.p[:, mesh.t].mean(axis=1)
    i, j, layer = (np.searchsorted(*pair) - 1 for pair in zip(breaks, centres, strict=True))
    is_over_die = (i % 2 == 1) & (j % 2 == 1)
    substrate, lid = layer == 0, layer == 3
    dies, interface = (layer == 1) & is_over_die, (layer == 2) & is_over_die
    active = dies & (centres[2] < zs[zs > breaks[2][1]][0])

    def basis(region: Array) -> Any:
        return fem.Basis(mesh, fem.ElementHex1(), elements=np.flatnonzero(region), intorder=2)

    def assembled(form: Any, region: Array) -> Sparse:
        matrix = sp.csr_array(fem.BilinearForm(form).assemble(basis(region)))
        return (matrix + matrix.T) / 2

    def conduction(region: Array) -> Sparse:
        return assembled(lambda u, v, _: fem.helpers.dot(u.grad, v.grad), region)

    def film(height: float) -> Sparse:
        facets = mesh.facets_satisfying(lambda p: np.isclose(p[2], height), boundaries_only=True)
        areas = volume.assemble(fem.FacetBasis(mesh, fem.ElementHex1(), facets=facets, intorder=2))
        return sp.diags_array(areas * np.isclose(mesh.p[2], height), format="csr")

    volume = fem.LinearForm(lambda v, _: v)
    mould = ~(substrate | dies | interface | lid)
    fixed = _SILICON * conduction(dies) + _COPPER * conduction(lid) + _MOULD * conduction(mould)
    capacities = np.select([dies, lid, mould], _CAPACITIES[:3], _CAPACITIES[3])[:, None]
    sites = [active & (i == a) & (j == b) for a in (1, 3, 5, 7) for b in (1, 3)]
    loads = np.column_stack([volume.assemble(basis(site)) for site in sites])
    loads /= loads.sum(axis=0)
    nodes = sp.eye_array(len(loads), format="csr")[loads.argmax(axis=0)]
    return Problem(
        parameters={
            "k_sub": LogUniform(1, 20),
            "k_tim": LogUniform(1, 10),
            "h_top": LogUniform(10, 1e4),
            "h_bottom": LogUniform(1, 1e3),
        },
        operator=[
            (1, fixed),
            ("k_sub", conduction(substrate)),
            ("k_tim", conduction(interface)),
            ("h_top", film(zs[-1])),
            ("h_bottom", film(0)),
        ],
        rhs=loads,
        output=loads.T if sensors == "mean" else nodes,
        output_names=[f"Tj{k}" for k in range(len(sites))],
        input_names=[f"P{k}" for k in range(len(sites))],
        output_offset=ambient,
        mass=assembled(lambda u, v, _: capacities * u * v, np.ones(len(layer), bool)),
    )
