"""The tensors of the sampled bound, which cpp/methods/sampled.cpp defines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebinterpolate

from certrom._model.choices import Role
from certrom._model.layout import CertificateInfo, Tensor
from certrom._offline.certificates.base import Certificate
from certrom._offline.certificates.directions import Directions
from certrom._offline.certificates.stored import Sums, Weights
from certrom._offline.inverse.sketch import norm_sketch
from certrom._offline.numerics.basis import PerColumn, adjoint, inner
from certrom._offline.projection.tensors import Projection, turned
from certrom._problem.backends.patterns import is_bulky
from certrom._problem.matrices import row_sums
from certrom._problem.system import System
from certrom._typing import Array, Sparse

_SKETCH_ROWS = 16
#: From this many entries of a bulky R on, its triangular factor is too dear to take apart.
_LARGE_PRODUCT = 500_000
#: A polynomial of this degree follows (λ + shift)^(-1/2) on [0, 2] to a few per cent.
_DEGREE, _SHIFT = 200, 2e-4


def residual_sketch(system: System, rng: np.random.Generator) -> Array:
    """A few random columns G with E[G Gᴴ] = R⁻¹.

    For a large R, or one that is definite only on a null space, the smoothest modes count less.
    """
    R = system.inner_product
    if system.null_space is None and not (R.nnz >= _LARGE_PRODUCT and is_bulky(R)):
        return system.riesz.solve(norm_sketch(R, _SKETCH_ROWS, rng))
    units = sp.diags_array(1 / system.scales)
    scaled = units @ R @ units
    top = row_sums(scaled).max() / 2
    centred = sp.csr_array(scaled / top - sp.eye_array(system.size))
    series = chebinterpolate(lambda x: (top * _SKETCH_ROWS * (x + 1 + _SHIFT)) ** -0.5, _DEGREE)
    current = rng.standard_normal((system.size, _SKETCH_ROWS))
    following, total = centred @ current, 0 * current
    for weight in series:
        total = total + weight * current
        current, following = following, 2 * (centred @ following) - current
    return np.asarray((system.confinement or np.asarray)(units @ total))


class SampledCertificate(Certificate):
    """Its weights are left at (1, 0, 0), for a calibration to replace."""

    def __init__(self, projection: Projection, directions: Directions, sketch: Array) -> None:
        self._projection, terms = projection, projection.terms
        system, basis = terms.system, projection.spaces.trial

        def sketched(matrices: Sequence[Sparse]) -> PerColumn:
            return PerColumn(basis, lambda V: np.stack([inner(sketch, A @ V) for A in matrices]))

        self._images = {Tensor.SAMPLED_STATE: sketched(terms.operator)}
        if not system.hermitian:
            self._images[Tensor.SAMPLED_DUAL] = sketched(terms.adjoints)
        loads = [inner(sketch, term) for term in system.rhs.terms]
        outputs = [adjoint(term @ sketch) for term in system.output.terms]
        self._fixed: dict[str, Array] = {
            Tensor.SAMPLED_LOAD: np.array(loads, system.dtype),
            Tensor.SAMPLED_OUTPUT: np.array(outputs, system.dtype),
            Tensor.SAMPLED_WEIGHTS: np.multiply.outer([1.0, 0, 0], np.ones(system.offset.shape)),
            Tensor.NORM_ROW_SUMS: directions.tensors[Tensor.NORM_ROW_SUMS],
        }

    def part(self) -> tuple[CertificateInfo, dict[str, Array]]:
        matrix = self._projection.galerkin_terms(self._projection.spaces.trial)
        tensors: dict[str, Array] = {name: images() for name, images in self._images.items()}
        tensors[Tensor.SAMPLED_DIAGONAL] = turned(matrix.diagonal(0, 1, 2)[:, None])
        return {"kind": "sampled"}, self._fixed | tensors

    @staticmethod
    def metrics(sums: Sums, at: Weights) -> Iterator[tuple[Role, Array]]:
        """None: its calibration holds for no subspace."""
        return iter(())
