"""The names that options and descriptions choose among. They are plain strings at run time."""

from typing import Literal, TypeAlias

Method: TypeAlias = Literal["primal", "dual", "primal-dual", "saddle-point"]
Form: TypeAlias = Literal["galerkin", "general"]
NamedTestSpace: TypeAlias = Literal["galerkin", "minimal-residual"]
TestSpace: TypeAlias = Literal[NamedTestSpace, "inverse", "given"]
Estimator: TypeAlias = Literal["residual", "energy", "surrogate", "randomized", "sampled"]
Schedule: TypeAlias = Literal["auto", "simultaneous", "alternate", "separate"]
Enrichment: TypeAlias = Literal["auto", "partial", "full"]
Snapshots: TypeAlias = Literal["auto", "direct", "iterative"]
Auto: TypeAlias = Literal["auto"]

Guarantee: TypeAlias = Literal["certified", "conditional", "probabilistic", "sampled", "estimate"]

#: Why a build ended.
Stop: TypeAlias = Literal[
    "converged",
    "max_size",
    "max_factorizations",
    "max_seconds",
    "interrupted",
    "rounding",
    "uncertified",
    "training",
    "too_coarse",
    "error",
    "projected",
]

#: The core's projections, which cpp/methods/projection.hpp defines.
ProjectionKind: TypeAlias = Literal["single", "galerkin", "least-squares", "saddle"]
#: The projections of the general form, which needs no definite operator.
GENERAL_KINDS: tuple[ProjectionKind, ...] = ("least-squares", "saddle")
#: The core's certificates.
CertificateKind: TypeAlias = Literal["residual", "energy", "randomized", "resonance", "sampled"]
#: The two factors of a residual estimator, which cpp/methods/residual_factors.hpp defines.
PrimalFactor: TypeAlias = Literal["state", "corrected", "shared", "minimised", "mirrored"]
DualFactor: TypeAlias = Literal["none", "galerkin", "least-squares"]
#: The primal factors that are measured in the range of the dual one.
SHARED_RANGE: tuple[PrimalFactor, ...] = ("shared", "minimised", "mirrored")

#: The part that a space plays in a cell: V, Y, and the energy bound's T and W.
Role: TypeAlias = Literal["primal", "dual", "states", "families"]
