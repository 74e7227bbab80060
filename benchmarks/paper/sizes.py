"""How large each experiment is."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class BridgeSize:
    resolution: float
    primal: int = 20  # snapshots in the fixed spaces
    dual: int = 2
    tests: int
    reference: tuple[int, int]  # primal and dual snapshots of the model that gives reference values
    checks: int  # random test points at which that model is checked by full solves
    training: int
    partial_steps: int  # of a simultaneous run; an alternate one takes twice as many
    full_steps: int
    pool: int  # snapshots from which the study of the gain draws its spaces and its test points
    draws: int


@dataclass(frozen=True, kw_only=True)
class CoolingSize:
    resolution: float
    primal: int
    dual: int
    interpolation: tuple[int, ...]  # the values of m
    sketch: int
    tests: int
    reference: int  # the size of that model
    checks: int
    full_order_tests: int  # at which the published saddle surrogate is computed
    training: int
    steps: int
    preconditioned_resolution: float  # of the runs whose preconditioner grows with the spaces
    inspected_steps: tuple[int, ...]  # at which their effectivities are measured
    inspected_tests: int


PUBLISHED = (
    BridgeSize(
        resolution=1.0,
        tests=10_000,
        reference=(80, 10),
        checks=20,
        training=1000,
        partial_steps=70,
        full_steps=6,
        pool=70,
        draws=5,
    ),
    CoolingSize(
        resolution=1.0,
        primal=50,
        dual=25,
        interpolation=(0, 10, 30),
        sketch=400,
        tests=10_000,
        reference=400,
        checks=40,
        full_order_tests=25,
        training=1000,
        steps=30,
        preconditioned_resolution=0.5,
        inspected_steps=(5, 10, 15, 20, 25, 30),
        inspected_tests=1000,
    ),
)

QUICK = (
    BridgeSize(
        resolution=0.2,
        tests=200,
        reference=(40, 12),
        checks=4,
        training=100,
        partial_steps=10,
        full_steps=3,
        pool=40,
        draws=2,
    ),
    CoolingSize(
        resolution=0.12,
        primal=16,
        dual=8,
        interpolation=(0, 4, 12),
        sketch=32,
        tests=200,
        reference=160,
        checks=4,
        full_order_tests=4,
        training=100,
        steps=8,
        preconditioned_resolution=0.12,
        inspected_steps=(4, 8),
        inspected_tests=100,
    ),
)
