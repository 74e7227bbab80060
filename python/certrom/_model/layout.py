"""Every tensor and every field of a description that a model stores, declared once.

A cell's tensor holds the terms of a matrix, as (terms, rows, columns). V is the trial space and Y
the space that tests the final state. W tests V. R is the inner product, and a *range* is an
R-orthonormal basis of the Riesz representatives of some residual's terms. Each new vector adds
rows to a range, so the coordinates in it form a *staircase*: the early columns end in zeros.
b has a column for each load.
"""

from enum import Enum, StrEnum
from typing import Any, Literal, NotRequired, Required, Self, TypedDict

from certrom._model.choices import (
    CertificateKind,
    DualFactor,
    Estimator,
    Form,
    Guarantee,
    Method,
    PrimalFactor,
    ProjectionKind,
    Role,
)


class Use(Enum):
    """What a tensor serves, and so how it moves to a subspace."""

    VALUES = "values"
    BOUND = "bound"
    ALLOWANCE = "allowance"  # magnitudes for a bound, which only absolute values may combine


_VALUES, _BOUND, _ALLOWANCE = Use


class Tensor(StrEnum):
    """The tensors of a cell. A member is its name in the file.

    Attributes:
        rows: The space that its rows run over, if any.
        columns: The same for its columns.
    """

    use: Use
    rows: Role | None
    columns: Role | None
    meaning: str

    def __new__(
        cls, name: str, use: Use, rows: Role | None, columns: Role | None, meaning: str
    ) -> Self:
        member = str.__new__(cls, name)
        member._value_ = name
        member.use, member.rows, member.columns, member.meaning = use, rows, columns, meaning
        return member

    OFFSET = "offset", _VALUES, None, None, "What the outputs read of prescribed values"
    PRIMAL_MATRIX = "primal/matrix", _VALUES, "primal", "primal", "Wᴴ A V"
    PRIMAL_LOAD = "primal/load", _VALUES, "primal", None, "Wᴴ b"
    PRIMAL_OUTPUT = "primal/output", _VALUES, None, "primal", "L V"
    DUAL_MATRIX = "dual/matrix", _VALUES, "dual", "dual", "Yᴴ A Y"
    DUAL_LOAD = "dual/load", _VALUES, "dual", None, "Yᴴ b"
    DUAL_COUPLING = "dual/coupling", _VALUES, "dual", "primal", "Yᴴ A V"
    DUAL_OUTPUT = "dual/output", _VALUES, None, "dual", "L Y; in the general forms, L R⁻¹ Aᴴ Y"
    DUAL_RANGE = "dual/range", _VALUES, None, "dual", "Aᴴ Y in the dual range, a staircase"
    DUAL_GRAM = "dual/gram", _VALUES, "dual", "dual", "The products of those terms"
    STATE_PRIMAL = "state/primal", _VALUES, None, "primal", "V in the stored basis"
    STATE_CORRECTION = "state/correction", _VALUES, None, None, "The same for the correction"

    NORM_ROW_SUMS = "norm/row_sums", _BOUND, None, None, "The absolute row sums of R_Z"
    NORM_FACTOR = "norm/factor", _BOUND, None, None, "F, with R_Z = F Fᴴ"
    DIRECTIONS_SPREAD = "directions/spread", _BOUND, None, None, "P, in L = P L' + dropped"
    DIRECTIONS_LENGTHS = "directions/lengths", _BOUND, None, None, "The lengths of the rows of P"
    DIRECTIONS_DROPPED = "directions/dropped", _BOUND, None, None, "Dual norms of what is dropped"
    DIRECTIONS_OUTPUT = "directions/output", _BOUND, None, "dual", "L' Y"

    RESIDUAL_TARGETS = "residual/targets", _BOUND, None, None, "Lᴴ in the dual range"
    RESIDUAL_LOAD = "residual/load", _BOUND, None, None, "b in the primal range"
    RESIDUAL_STATE = "residual/state", _BOUND, None, "primal", "A V in that range, a staircase"
    RESIDUAL_CORRECTION = "residual/correction", _BOUND, None, None, "A times the dual range"
    FLOOR_TARGETS = "floor/targets", _ALLOWANCE, None, None, "Errors of residual/targets"
    FLOOR_LOAD = "floor/load", _ALLOWANCE, None, None, "Errors of residual/load"
    FLOOR_STATE = "floor/state", _ALLOWANCE, None, "primal", "Errors of residual/state"
    FLOOR_CORRECTION = "floor/correction", _ALLOWANCE, None, None, "Errors of residual/correction"
    FLOOR_DUAL = "floor/dual", _ALLOWANCE, "dual", None, "Errors of dual/range"
    ROUNDING_OFFSET = "rounding/offset", _ALLOWANCE, None, None, "Errors of offset"
    ROUNDING_OUTPUT = "rounding/output", _ALLOWANCE, None, "primal", "Errors of L V"
    ROUNDING_LOAD = "rounding/load", _ALLOWANCE, "dual", None, "Errors of Yᴴ b"
    ROUNDING_TEST = "rounding/test", _ALLOWANCE, "dual", None, "Y's factor of the errors of Yᴴ A V"
    ROUNDING_TRIAL = "rounding/trial", _ALLOWANCE, None, "primal", "V's factor of those"

    ENERGY_STATES = "energy/states", _BOUND, "states", "states", "Tᵀ S T, padded, for the states T"
    ENERGY_STATE_MATRIX = "energy/state_matrix", _BOUND, "states", "states", "Tᵀ A T, if A = S + N"
    ENERGY_STATE_COLUMNS = "energy/state_columns", _BOUND, "states", None, "Tᵀ B, for B = [b, Lᵀ]"
    ENERGY_STATE_NOISE = "energy/state_noise", _ALLOWANCE, None, "states", "Roots of that padding"
    ENERGY_FAMILIES = "energy/families", _BOUND, "families", "families", "Energies of free fluxes"
    ENERGY_FAMILY_COLUMNS = (
        "energy/family_columns",
        _BOUND,
        "families",
        None,
        "Those with B's fluxes",
    )
    ENERGY_CORNER = "energy/corner", _BOUND, None, None, "Energies of the fluxes that carry B"
    ENERGY_CORNER_LOADS = "energy/corner_loads", _BOUND, None, None, "In its place, its block of b"
    ENERGY_CORNER_CROSS = "energy/corner_cross", _BOUND, None, None, "Its block of L and b"
    ENERGY_CORNER_OUTPUTS = "energy/corner_outputs", _BOUND, None, None, "Its block of L"
    ENERGY_CARRIERS = "energy/carriers", _BOUND, "states", "states", "Energies of N T's fluxes"
    ENERGY_CARRIER_COLUMNS = "energy/carrier_columns", _BOUND, "states", None, "Those with B's"
    ENERGY_CARRIER_FAMILIES = "energy/carrier_families", _BOUND, "families", "states", "Free ones"
    ENERGY_REFERENCE = "energy/reference", _BOUND, None, None, "The coefficients of the fluxes' R"
    ENERGY_PADDING = "energy/padding", _BOUND, None, None, "Each term's padding, as a share of R"

    REST_STATES = "rest/states", _BOUND, None, "states", "What the centre reads of T, past P L'"
    REST_LOADS = "rest/loads", _BOUND, None, None, "What it reads of b's fluxes"
    REST_FAMILIES = "rest/families", _BOUND, None, "families", "What it reads of the free fluxes"
    REST_CARRIERS = "rest/carriers", _BOUND, None, "states", "What it reads of N T's fluxes"
    REST_ENERGIES = "rest/energies", _BOUND, None, None, "Of each row of L - P L', then of all"

    MODES_PIECES = "modes/pieces", _BOUND, None, None, "How the terms make up K and M"
    MODES_TARGETS = "modes/targets", _BOUND, None, None, "The modes' U in the dual range"
    MODES_LOAD = "modes/load", _BOUND, "dual", None, "Yᴴ U"
    MODES_COUPLING = "modes/coupling", _BOUND, "dual", None, "Yᴴ A R⁻¹ U"
    MODES_SIZES = (
        "modes/sizes",
        _ALLOWANCE,
        "dual",
        None,
        "The lengths of the columns of dual/range",
    )

    RANDOMIZED_PROBES = "randomized/probes", _BOUND, None, None, "The combinations of the outputs"
    RANDOMIZED_REACH = "randomized/reach", _BOUND, None, None, "The largest entries of unit outputs"

    SAMPLED_STATE = "sampled/state", _BOUND, None, "primal", "Gᴴ A V, where G Gᴴ is about R⁻¹"
    SAMPLED_DUAL = "sampled/dual", _BOUND, None, "primal", "Gᴴ Aᴴ V, unless A is Hermitian"
    SAMPLED_LOAD = "sampled/load", _BOUND, None, None, "Gᴴ b"
    SAMPLED_OUTPUT = "sampled/output", _BOUND, None, None, "Gᴴ Lᴴ"
    SAMPLED_DIAGONAL = "sampled/diagonal", _BOUND, "primal", None, "The diagonal of Vᴴ A V"
    SAMPLED_WEIGHTS = "sampled/weights", _BOUND, None, None, "Of the bound's three parts, by entry"


#: The tensors of a cell by their names in the file.
TENSORS: dict[str, Tensor] = {member.value: member for member in Tensor}
#: A randomized cell also holds the tensors of its richer model, under this prefix.
RICH = "rich/"
#: A global model that solves for few directions keeps, for its cells, the tensors of all outputs.
WHOLE = "whole/"
#: A reader must know these features to evaluate a cell that has these tensors.
FEATURES = {
    Tensor.DIRECTIONS_SPREAD: "directions",
    Tensor.ENERGY_CORNER_LOADS: "split-corner",
    Tensor.ENERGY_CARRIERS: "skew",
    Tensor.REST_STATES: "rest",
}


class _Declared(StrEnum):
    meaning: str

    def __new__(cls, name: str, meaning: str) -> Self:
        member = str.__new__(cls, name)
        member._value_, member.meaning = name, meaning
        return member


class Shared(_Declared):
    """The tensors that all cells share. A name that ends in a slash is the prefix of a group."""

    STABILITY = "stability/", "The stability bound, as cpp/methods/stability.hpp defines it"
    INVERSE = "inverse/", "The weights of an interpolated inverse, as in cpp/methods/inverse.hpp"
    FIT = "fit/", "Coefficients that were fitted to an assembler, as in cpp/methods/fit.hpp"
    OUTPUT_PRODUCT = "output_product", "R_Z as rows, columns, real parts and imaginary parts"
    SHOWN = "shown/", "The user's offset and norm, as in cpp/methods/presentation.hpp"
    STATE_BASIS = "state/basis", "The full-order vectors, and last the prescribed values"
    STATE_MULTIPLIERS = "state/multipliers", "The unknowns that the last rows of that basis add to"
    CHECK_POINT = "check/point", "A point that loading evaluates again"
    CHECK_VALUES = "check/values", "The values that it must give"
    CHECK_TOLERANCES = "check/tolerances", "How far they may differ"


class TimeTensor(_Declared):
    """The tensors of a transient model, in the words of cpp/transient/model.hpp."""

    RATINGS = "time/ratings", "Of the inputs"
    TYPICAL = "time/typical", "Signed coefficients of the terms, for which the rate is known"
    REFERENCE = "time/reference", "The coefficients of the fluxes' R"
    PADDING = "time/padding", "Each term's padding, as a share of R"
    STATES = "time/states", "For each term, the energies of the states T, padded"
    STATE_NOISE = "time/state_noise", "The diagonal of that padding"
    STATE_PIECES = "time/state_pieces", "The pieces' products with T"
    FLUXES = "time/fluxes", "For each term, the energies of the fluxes, padded"
    CROSS = "time/cross", "The products of the fluxes' parts in the mass with T"
    COLUMN_ERRORS = "time/column_errors", "Of the columns' terms, with the typical A⁻¹"
    OFFSET = "time/offset", "The terms of D"
    OFFSET_ERRORS = "time/offset_errors", "Their errors"
    OUTPUT_OFFSET = "time/output_offset", "The terms of the user's offset"


class ProjectionInfo(TypedDict):
    kind: ProjectionKind
    hermitian: bool
    coercive: NotRequired[bool]  # real, with a definite symmetric part, and tested by Galerkin
    symmetric: NotRequired[bool]  # A equals its plain transpose, and V is real
    test: Literal["fixed", "operator", "inverse"]  # what the weights of W depend on


class CertificateInfo(TypedDict, total=False):
    """The kind, and the options of that kind, which its file in cpp/methods defines."""

    kind: Required[CertificateKind]
    squarings: int
    collocated: bool  # L is the adjoint of b, and their columns are stored once
    skew: list[int]  # the terms of A that have a skew part
    primal: PrimalFactor
    dual: DualFactor
    preconditioner: Literal["fixed", "inverse"]
    slack: float
    alpha: float
    phase: list[float]
    tau: float
    spill: float
    floor: float
    safety: float
    rich: "CellInfo"


class CellInfo(TypedDict):
    projection: ProjectionInfo
    certificate: CertificateInfo
    sizes: dict[str, int]
    roles: dict[Role, str]  # the name in `sizes` of the space that plays each part
    share: NotRequired[float]  # of the ranges
    first_column: NotRequired[int]  # of its vectors in the shared basis


class CoefficientsInfo(TypedDict):
    expressions: list[str]
    program: dict[str, Any]
    groups: dict[str, list[int]]  # which expressions weigh which tensors
    complex: bool


class TransientInfo(TypedDict):
    """The fields of cpp/transient/model.hpp that are no tensors."""

    min_step: float
    top_shift: float
    typical_rate: float
    rtol: float
    atol: float
    stiffness_terms: int
    collocated: bool
    homes: list[int]


class ModelInfo(TypedDict):
    """What a model says of itself. A file adds "format", "features", "cells" and "cuts"."""

    kind: Literal["model"]
    parameters: list[dict[str, Any]]
    output_names: list[str]
    guarantee: Guarantee
    explanation: str
    method: Method | Literal["mixed"]
    form: Form
    estimator: Estimator
    coefficients: CoefficientsInfo
    history: dict[str, Any]
    transient: NotRequired[TransientInfo]
    input_names: NotRequired[list[str]]  # if there is an axis for the loads
    balanced: NotRequired[bool]  # the cells weigh the outputs by their tolerances, not by R_Z
    least_stability: NotRequired[float]  # see _offline/numerics/tails.py
    dense_cost: NotRequired[float]  # the multiply-adds of a dense solve of the full system
    failure_probability: NotRequired[float]
    bounded_outside: NotRequired[bool]
    audit: NotRequired[Literal["failed"]]
    lift: NotRequired[list[str]]  # the coefficients of the prescribed values
    multipliers: NotRequired[list[str]]  # those of the last blocks of rows of the basis
