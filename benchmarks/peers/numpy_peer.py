"""The online formulas in batched NumPy: one matrix product or stacked solve for many points."""

import numpy as np

#: Points at a time are chosen so that their matrices take about this many doubles.
_CACHED_DOUBLES = 2**19


def chunk_for(model):
    return int(np.clip(_CACHED_DOUBLES // model.size**2, 32, 2048))


class NumpyPeer:
    def __init__(self, formulas):
        self.hermitian, self.squarings = formulas.hermitian, formulas.squarings
        self.terms = {name: np.ascontiguousarray(t) for name, t in formulas.terms.items()}
        self.fixed = formulas.fixed
        # Rows run over pairs of a column and a term.
        self.staircases = {
            name: [step.transpose(2, 0, 1).reshape(-1, step.shape[1]).copy() for step in steps]
            for name, steps in formulas.staircases.items()
        }
        self.chunk = chunk_for(formulas.model)

    def __call__(self, theta, alpha):
        """Values (N, l), their bounds (N, l), and the bounds in norm (N,)."""
        chunks = [slice(i, i + self.chunk) for i in range(0, len(theta), self.chunk)]
        parts = [self._evaluate(theta[chunk], alpha[chunk]) for chunk in chunks]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _sum(self, name, theta):
        terms = self.terms[name]
        return (theta @ terms.reshape(len(terms), -1)).reshape(len(theta), *terms.shape[1:])

    def _evaluate(self, theta, alpha):
        if "energy/corner" in self.terms:
            return self._with_energy_bound(theta)
        if "dual/gram" in self.terms:
            return self._with_least_squares(theta, alpha)
        values, x, duals = self._project(theta, with_duals="dual/range" in self.staircases)
        load, targets = self.fixed["residual/load"], self.fixed["residual/targets"]
        states = "residual/state" if "residual/state" in self.staircases else "dual/range"
        error = np.sqrt(self._residual_gram(states, theta, load, x)[:, 0, 0]) / alpha
        if duals is None:
            gram = (targets.T @ targets)[None]
        else:
            gram = self._residual_gram("dual/range", theta, targets, duals)
        return values, *self._bounds(error, gram)

    def _project(self, theta, with_duals):
        """The values, the state, and the dual solutions."""
        matrix, load = self._sum("primal/matrix", theta), self.fixed["primal/load"]
        output = self.fixed["primal/output"]
        if "dual/matrix" not in self.terms:
            x, duals = self._solve(matrix, load[None], output.T if with_duals else None)
            return x[..., 0] @ output.T, x, duals
        x = np.linalg.solve(matrix, load[None])
        defect = self.fixed["dual/load"] - self._sum("dual/coupling", theta) @ x
        # The correction follows from the dual solutions, without a solve of its own.
        duals = np.linalg.solve(
            self._sum("dual/matrix", theta).swapaxes(1, 2), self.fixed["dual/output"].T[None]
        )
        return x[..., 0] @ output.T + (defect.swapaxes(1, 2) @ duals)[:, 0], x, duals

    def _solve(self, matrix, load, targets):
        if targets is None:
            return np.linalg.solve(matrix, load), None
        if not self.hermitian:
            duals = np.linalg.solve(matrix.swapaxes(1, 2), targets[None])
            return np.linalg.solve(matrix, load), duals
        both = np.linalg.solve(matrix, np.hstack([load[0], targets])[None])
        return both[..., :1], both[..., 1:]

    def _residual_gram(self, name, theta, targets, x):
        """MᵀM for M = targets - (sum of theta_q T_q) x."""
        count, _, columns = x.shape
        steps, start = self.staircases[name], 0
        pairs = (x.swapaxes(1, 2)[..., None] * theta[:, None, None]).reshape(count * columns, -1)
        residual = np.zeros((count * columns, max([len(targets)] + [s.shape[1] for s in steps])))
        for step in steps:
            residual[:, : step.shape[1]] += pairs[:, start : start + len(step)] @ step
            start += len(step)
        residual = residual.reshape(count, columns, -1)
        residual[..., : len(targets)] -= targets.T
        return residual @ residual.swapaxes(1, 2)

    def _with_least_squares(self, theta, alpha):
        targets, (q, p) = self.fixed["fit/targets"], np.tril_indices(theta.shape[1])
        normal = self._sum("dual/gram", theta[:, q] * theta[:, p])
        x = np.linalg.solve(normal, self._sum("fit/top", theta).swapaxes(1, 2) @ targets)
        gram = self._residual_gram("dual/range", theta, targets, x)
        bounds = self._bounds(np.sqrt(gram[:, -1, -1]) / alpha, gram[:, :-1, :-1])
        return self._project(theta, with_duals=False)[0], *bounds

    def _with_energy_bound(self, theta):
        shares_states = "energy/states" not in self.terms
        columns = self.fixed["energy/state_columns"]
        states = self._sum("primal/matrix" if shares_states else "energy/states", theta)
        low = columns.T @ np.linalg.solve(states, columns[None])
        values = low[:, 1:, 0] if shares_states else self._project(theta, with_duals=False)[0]
        families, cross, corner = (
            self._sum(f"energy/{name}", 1 / theta)
            for name in ("families", "family_columns", "corner")
        )
        gap = corner - low - cross.swapaxes(1, 2) @ np.linalg.solve(families, cross)
        shift = low[:, 1:, 0] + gap[:, 1:, 0] / 2 - values
        bounds, norm_bound = self._bounds(1.05 / 2 * np.sqrt(gap[:, 0, 0]), gap[:, 1:, 1:])
        return values, bounds + abs(shift), norm_bound + np.linalg.norm(shift, axis=1)

    def _bounds(self, factor, gram):
        entries = factor[:, None] * np.sqrt(np.einsum("nii->ni", gram))
        return entries, factor * np.sqrt(_eigenvalue_bound(gram, self.squarings))


def _eigenvalue_bound(h, squarings):
    trace = np.einsum("nii->n", h)
    h = h / trace[:, None, None]
    if squarings:
        return trace * np.sqrt(_eigenvalue_bound(h @ h, squarings - 1))
    mean = 1 / h.shape[1]
    spread = np.maximum(np.einsum("nij,nij->n", h, h) - mean, 0)
    return trace * (mean + np.sqrt((1 - mean) * spread))
