"""The ways in which a drawn problem is handed to the library, and made into a model."""

import numpy as np

import certrom as cr
from certrom._model.coefficients import Coefficients
from hunt import exact

PARTS = ("operator", "rhs", "output")
#: An assembler's misfit is known from samples, which would miss these.
NARROW = {"table", "spike", "dip", "negative dip", "pole", "zero", "infinite", "tail", "ramp"}
NARROW |= {"normal"}


class AsTerms:
    """The problem as sums of terms."""

    def __init__(self, draft):
        self.draft = draft

    def problem(self):
        draft = self.draft
        return cr.Problem(
            draft.parameters, draft.operator, draft.rhs, draft.output, **draft.options
        )

    def arrays(self, point):
        """A, b and L, exactly; None for one that is not defined."""
        draft = self.draft
        A, b, L = (exact.weighted_sum(getattr(draft, part), draft.names, point) for part in PARTS)
        if A and any(not (A[0][i].any() or A[1][i].any()) for i in draft.held_in_each_term):
            return None  # that row reads 0 = 0, and the value that it is meant to hold is not in A
        return A, b, L

    def offset(self, point):
        terms = self.draft.options.get("output_offset", [("1", np.zeros(self.draft.outputs))])
        return exact.weighted_sum(terms, self.draft.names, point)


class AsAssembler(AsTerms):
    """The problem as a function, which writes few digits or is not quite affine."""

    def __init__(self, draft):
        super().__init__(draft)
        self.digits, self.bend = draft.pick(
            (17, 0), (14, 0), (12, 0), (8, 0), (17, 1e-9), (17, 1e-5)
        )
        draft.tags.add(f"assembler with {self.digits} digits, bent by {self.bend}")

    def assemble(self, point):
        arrays = []
        for part in PARTS:
            texts, terms = zip(*getattr(self.draft, part), strict=True)
            total = np.tensordot(Coefficients(texts, self.draft.names)(point[None])[0], terms, 1)
            total = total * (1 + self.bend * np.tanh(np.log(abs(point[0]) or 1) + len(arrays)))
            written = np.vectorize(lambda value: float(f"{value:.{self.digits - 1}e}"))
            arrays.append(written(total.real) + 1j * written(total.imag))
        return arrays

    def problem(self):
        draft = self.draft
        texts = {part: sorted({text for text, _ in getattr(draft, part)}) for part in PARTS}
        rtol = max(1e-10, 10.0 ** (4 - self.digits), 100 * self.bend)
        return cr.Problem.from_assembler(
            self.assemble, draft.parameters, texts, rtol=rtol, **draft.options
        )

    def arrays(self, point):
        ranges = self.draft.parameters.values()
        if not all(each.low <= x <= each.high for each, x in zip(ranges, point, strict=True)):
            return None  # nothing is promised of an assembler there
        return list(map(exact.parts, self.assemble(point)))


class AsBlackBox(AsAssembler):
    """The same, without its coefficients."""

    def problem(self):
        return cr.Problem.from_assembler(self.assemble, self.draft.parameters, **self.draft.options)


def presentation(draft, chance, assembler=AsAssembler):
    is_assembled = draft.chance(chance) and not draft.tags & NARROW
    return assembler(draft) if is_assembled else AsTerms(draft)


class Sloppy:
    """A user's solver, which solves for a slightly different right-hand side."""

    def __init__(self, noise, iterative, matrix=None):
        self.noise, self.iterative, self.matrix = noise, iterative, matrix

    def __repr__(self):
        return f"Sloppy({self.noise}, {self.iterative})"

    def factorize(self, A):
        return Sloppy(self.noise, self.iterative, A.toarray())

    def solve(self, B, adjoint=False):
        wobble = 1 + self.noise * np.cos(np.arange(len(B)) ** 2)[:, None]
        return np.linalg.solve(self.matrix.conj().T if adjoint else self.matrix, wobble * B)


def draw_options(draft):
    """The name of a way to build, and its options."""
    pick, chance, options = draft.pick, draft.chance, {}
    if chance(0.5):
        options["method"] = method = pick("primal", "dual", "primal-dual", "saddle-point")
        options["form"] = form = pick("auto", "galerkin", "general")
        if method != "dual" and (method != "saddle-point" or form == "general") and chance(0.4):
            inverse = cr.InverseInterpolation(points=2)
            options["test_space"] = pick("minimal-residual", "minimal-residual", inverse)
    options["estimator"] = pick(*["auto"] * 13, *["residual"] * 6, "randomized")
    if options["estimator"] == "residual" and chance(0.1):
        options["stability"] = "scm"
    if chance(0.1):
        options["solver"] = Sloppy(10.0 ** -int(draft.rng.integers(3, 12)), iterative=chance(0.5))
    way = pick(*["reduce"] * 14, *["project"] * 5, "cells", "localize", "truncate")
    if way != "project":
        options["rtol"] = pick(1e-1, 1e-2, 1e-4, 1e-4, 1e-4, 1e-8, 1e-20)
        if chance(0.2):
            options["max_size"] = pick(1, 2, 4)
        if chance(0.15):
            options["schedule"] = pick("alternate", "separate", "simultaneous")
            options["enrichment"] = pick("full", "partial")
    return way, options


def draw_sampled_options(draft):
    options = {"estimator": "sampled", "rtol": draft.pick(0.3, 1e-2, 1e-4, 1e-4, 1e-8, 1e-20)}
    return "reduce", options | ({"max_size": draft.pick(1, 4)} if draft.chance(0.2) else {})


def draw_energy_options(draft):
    """The same, with more of what only the energy bound does."""
    way = draft.pick(*["reduce"] * 6, "project", "cells", "localize", "localize", "truncate")
    options = {}
    if way == "project" or draft.chance(0.15):
        method = draft.pick("auto", "primal", "dual", "primal-dual", "saddle-point")
        options = {"estimator": "energy", "method": method}
    elif draft.chance(0.6):  # no cheaper residual bound may then take its place
        options["estimator"] = "energy"
    if way != "project":
        options["rtol"] = draft.pick(0.3, 1e-1, 1e-2, 1e-2, 1e-4, 1e-6, 1e-20)
        options["tune"] = draft.chance(0.25)
        if draft.chance(0.2):
            options["max_size"] = draft.pick(1, 4, 8)
    return way, options


def build(problem, way, options, rng):
    """No build has a limit on its time, so a case does not depend on the machine's load."""

    def space(dual):
        count = int(rng.integers(4))
        if count and rng.random() < 0.7:
            return cr.snapshots(problem, count, dual=dual, rng=rng)[:, :6]
        return rng.standard_normal((problem.size, count))

    if way == "project":
        return cr.project(problem, primal=space(False), dual=space(True), **options)
    model = cr.reduce(problem, cells=3 if way == "cells" else 1, **options)
    tune = options.get("tune", False)
    if way == "localize":
        return cr.localize(model, cells=3, rtol=max(30 * options["rtol"], 1e-6), tune=tune)
    if way == "truncate":
        return cr.truncate(model, rtol=max(100 * options["rtol"], 1e-6), tune=tune)
    return model
