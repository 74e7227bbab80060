"""Advection and diffusion: two chips cooled by a flow of air.

The units are SI. Dimensions, materials and ranges are those of the OPUS / EADS benchmark in the
manual of the Feel++ toolboxes.
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from certrom._model.ranges import LogUniform
from certrom._problem.matrices import hermitian_part
from certrom._problem.problem import Problem
from certrom._typing import Array, Sparse
from certrom.examples._meshing import axis, check_choice, check_resolution, scikit_fem

_BOARD_THICKNESS, _BOARD_HEIGHT, _BOARD_CONDUCTIVITY = 2e-3, 0.13, 0.2
_CHIP_THICKNESS, _CHIP_HEIGHT, _CHIP_BOTTOMS, _CHIP_POWER_DENSITY = 2e-3, 0.02, (0.02, 0.07), 1e6
_AIR_CONDUCTIVITY, _AIR_HEAT_CAPACITY = 0.03, 1100.0
_CONTACT_THICKNESS = 5e-5  # a thin layer stands for the contact conductance
_GAP = 2e-3  # the width of the free channel as it is meshed; e_air stretches it
_X_CHIP, _X_CHANNEL = _BOARD_THICKNESS + _CONTACT_THICKNESS, _BOARD_THICKNESS + _CHIP_THICKNESS


def cooling(
    *, resolution: float = 1.0, inner_product: Literal["energy", "h1"] = "energy"
) -> Problem:
    """Two chips on a board in an air channel, in linear triangles with streamline diffusion.

    The unknown is the rise of temperature over the inlet's, and the outputs are its means over the
    two chips. The parameters are the chips' conductivity ``k_ic``, their contact conductance ``r``
    with the board, the air's flow rate ``flow`` and its thickness ``e_air``. The flow is parabolic
    in the free channel, and the sides are periodic. The operator is coercive, but not symmetric.

    Args:
        resolution: Multiplies the cells along each axis. 1 gives 28,080 unknowns.
        inner_product: ``"energy"`` is the default of Problem. ``"h1"`` is the H¹ product on the
            meshed geometry, which gives much looser bounds.
    """
    check_resolution(resolution, largest=20)
    check_choice("inner_product", inner_product, ["energy", "h1"])
    fem = scikit_fem()
    solid = axis([0, _BOARD_THICKNESS, _X_CHIP, _X_CHANNEL], [16, 2, 18], resolution)
    across = axis([0, np.pi], [36], resolution)[1:]
    xs = np.concatenate([solid, _X_CHANNEL + _GAP * (1 - np.cos(across)) / 2])  # fine at the walls
    edges = [y for bottom in _CHIP_BOTTOMS for y in (bottom, bottom + _CHIP_HEIGHT)]
    breaks = [0, *edges, _BOARD_HEIGHT]
    ys = axis(breaks, np.diff(breaks) * 3000, resolution)
    mesh, step = fem.MeshTri.init_tensor(xs, ys), np.diff(ys).max()

    x, y = mesh.p[:, mesh.t].mean(axis=1)
    levels = [(y > bottom) & (y < bottom + _CHIP_HEIGHT) for bottom in _CHIP_BOTTOMS]
    board, channel = x < _BOARD_THICKNESS, x > _X_CHANNEL
    chips = [level & (x > _X_CHIP) & ~channel for level in levels]
    contact = (levels[0] | levels[1]) & ~board & (x < _X_CHIP)
    still_air = ~(levels[0] | levels[1] | board | channel)

    # Glue the right side to the left one, and leave out the inlet.
    columns = len(xs) - 1
    i, j = np.searchsorted(xs, mesh.p[0]) % columns, np.searchsorted(ys, mesh.p[1])
    nodes = np.flatnonzero(j > 0)
    gluing = sp.csr_array((np.ones(len(nodes)), (nodes, (j[nodes] - 1) * columns + i[nodes])))

    def basis(region: Array, order: int = 1) -> Any:
        return fem.Basis(mesh, fem.ElementTriP1(), elements=np.flatnonzero(region), intorder=order)

    def matrix(form: Any, region: Array, order: int = 1) -> Sparse:
        return gluing.T @ fem.BilinearForm(form).assemble(basis(region, order)) @ gluing

    def diffusion(region: Array, axes: tuple[int, ...] = (0, 1)) -> Sparse:
        return matrix(lambda u, v, _: sum(u.grad[k] * v.grad[k] for k in axes), region)

    def transport(u: Any, v: Any, w: Any) -> Any:
        depth = (w.x[0] - _X_CHANNEL) / _GAP
        speed = 6 * depth * (1 - depth) / _GAP  # for a unit flow rate
        return _AIR_HEAT_CAPACITY * speed * u.grad[1] * (v + step / 2 * v.grad[1])

    stretch = f"(e_air - {_CHIP_THICKNESS})/{_GAP}"
    operator = [
        (1, _BOARD_CONDUCTIVITY * diffusion(board) + _AIR_CONDUCTIVITY * diffusion(still_air)),
        ("k_ic", diffusion(chips[0] | chips[1])),
        ("r", _CONTACT_THICKNESS * diffusion(contact)),
        (f"1/({stretch})", _AIR_CONDUCTIVITY * diffusion(channel, axes=(0,))),
        (stretch, _AIR_CONDUCTIVITY * diffusion(channel, axes=(1,))),
        ("flow", matrix(transport, channel, order=3)),
    ]
    means = np.array([fem.LinearForm(lambda v, _: v).assemble(basis(c)) @ gluing for c in chips])
    means /= means.sum(axis=1, keepdims=True)
    product = None
    if inner_product == "h1":
        everywhere = np.ones_like(board)
        mass = matrix(lambda u, v, _: u * v, everywhere, order=2)
        product = hermitian_part(diffusion(everywhere) + mass)
    return Problem(
        parameters={
            "k_ic": LogUniform(0.2, 150),
            "r": LogUniform(0.1, 100),
            "flow": LogUniform(5e-4, 1e-2),
            "e_air": LogUniform(2.5e-3, 5e-2),
        },
        operator=operator,
        rhs=_CHIP_POWER_DENSITY * _CHIP_THICKNESS * _CHIP_HEIGHT * means.sum(axis=0),
        output=means,
        inner_product=product,
        output_names=["lower_chip", "upper_chip"],
    )
