"""Assemblers whose terms are not known. Each function returns one, and its parameters."""

from functools import partial

import numpy as np
import scipy.sparse as sp

import certrom as cr
from support.loads import changed


class Grid:
    """Linear triangles on the unit square, whose nodes a problem may move."""

    def __init__(self, cells):
        numbers = np.arange((cells + 1) ** 2).reshape(cells + 1, -1)
        self.x, self.y = np.array(np.divmod(numbers.ravel(), cells + 1)) / cells
        a, b, c, d = (numbers[i : cells + i, j : cells + j].ravel() for i, j in np.ndindex(2, 2))
        self.triangles = np.r_[np.c_[a, c, d], np.c_[a, d, b]]
        self.centres = self.x[self.triangles].mean(axis=1), self.y[self.triangles].mean(axis=1)

    def shapes(self, x=None, y=None):
        """The areas (T,), and the gradients (T, 3, 2) of the hat functions."""
        nodes = np.c_[self.x, self.y] if x is None else np.c_[x, y]
        corners = nodes[self.triangles]
        edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        twice = edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]
        return abs(twice) / 2, edges[:, :, ::-1] * [-1, 1] / twice[:, None, None]

    def matrix(self, blocks, unknowns=None):
        unknowns = self.triangles if unknowns is None else unknowns
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
        return sp.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())))

    def conduction(self, k, *nodes):
        areas, slopes = self.shapes(*nodes)
        return self.matrix((k * areas)[:, None, None] * slopes @ slopes.swapaxes(1, 2))

    def source(self, f, *nodes):
        shares = np.repeat(f * self.shapes(*nodes)[0] / 3, 3)
        return np.bincount(self.triangles.ravel(), shares)

    def bump(self, x, y, width):
        return np.exp(-((self.centres[0] - x) ** 2 + (self.centres[1] - y) ** 2) / (2 * width**2))

    def sensors(self, *places):
        rows = np.array([self.source(self.bump(*place, 0.06)) for place in places])
        return rows / rows.sum(axis=1, keepdims=True)


def held(A, b, marks, values=0.0):
    """With unit rows, whose columns stay."""
    return sp.diags_array(1.0 * ~marks) @ A + sp.diags_array(1.0 * marks), np.where(
        marks, values, b
    )


def _layers(grid, point):
    t, width, k, h = point
    nodes = width * grid.x, np.interp(grid.y, [0, 0.5, 1], [0, t, t + 0.5])
    A = grid.conduction(np.where(grid.centres[1] < 0.5, k, 1), *nodes)
    film, heater = (grid.y == 1) / np.sum(grid.y == 1), 1.0 * ((grid.y == 0) & (grid.x < 0.3))
    heater /= heater.sum()
    return A + sp.diags_array(h * width * film), heater, np.array([heater, film * grid.x])


def layers(cells=48):
    """A spreader of thickness t under a cooled slab: exactly affine, in kt/width and the like."""
    ranges = {"t": (0.05, 0.4), "width": (1, 3), "k": cr.LogUniform(1, 30), "h": (1, 10)}
    return partial(_layers, Grid(cells)), ranges


def _hole(grid, point):
    across, along, nu = point
    ray = np.array([np.cos(grid.y * np.pi / 2), np.sin(grid.y * np.pi / 2)])
    nodes = (1 - grid.x) * ray * [[along], [across]] + grid.x * ray / abs(ray).max(axis=0)
    areas, slopes = grid.shapes(*nodes)
    strains = np.zeros((len(areas), 3, 3, 2))
    strains[:, 0, :, 0], strains[:, 1, :, 1] = slopes[:, :, 0], slopes[:, :, 1]
    strains[:, 2] = slopes[:, :, ::-1]
    strains = strains.reshape(-1, 3, 6)
    stresses = np.array([[1, nu, 0], [nu, 1, 0], [0, 0, (1 - nu) / 2]]) / (1 - nu**2) @ strains
    unknowns = (2 * grid.triangles[:, :, None] + [0, 1]).reshape(-1, 6)
    A = grid.matrix(areas[:, None, None] * strains.swapaxes(1, 2) @ stresses, unknowns)
    pull = np.outer((grid.x == 1) & (grid.y <= 0.5), [1.0, 0]).ravel()
    pull /= pull.sum()
    gauge = grid.bump(0, 1, 0.08) / grid.bump(0, 1, 0.08).sum()
    stress = np.bincount(unknowns.ravel(), (gauge[:, None] * stresses[:, 0]).ravel())
    return *held(A, pull, np.c_[grid.y == 1, grid.y == 0].ravel()), np.array([pull, stress])


def hole(cells=34):
    """A quarter of a pulled plate with an elliptic hole: its stretch, and a stress at the hole."""
    return partial(_hole, Grid(cells)), {
        "across": (0.25, 0.5),
        "along": (0.25, 0.5),
        "nu": (0.2, 0.4),
    }


def _torch(grid, width, point):
    x, y, h = point
    A = grid.conduction(1.0) + sp.diags_array(h * grid.source(1.0))
    return A, grid.source(grid.bump(x, y, width)), grid.sensors((0.3, 0.3), (0.9, 0.6))


def torch(cells=48, width=0.1):
    """A source that moves over a cooled sheet."""
    return partial(_torch, Grid(cells), width), {"x": (0.2, 0.8), "y": (0.2, 0.8), "h": (2, 20)}


def _soil(grid, point):
    x, y = (np.pi * each for each in grid.centres)
    modes = [
        np.cos(x),
        np.sin(y),
        np.sin(2 * x) * np.cos(y),
        np.cos(2 * y),
        np.sin(3 * x),
        x * y / 9,
    ]
    field = sum(
        0.6 * z * mode / (1 + j) for j, (z, mode) in enumerate(zip(point, modes, strict=False))
    )
    A, is_end = grid.conduction(np.exp(field)), (grid.x == 0) | (grid.x == 1)
    return *held(A, 0 * grid.x, is_end, grid.x), grid.sensors((0.3, 0.3), (0.6, 0.8))


def soil(cells=48, modes=6, law=(-1, 1)):
    """Seepage between two heads, through a permeability whose logarithm is a sum of modes."""
    return partial(_soil, Grid(cells)), {f"z{j}": law for j in range(modes)}


def _plume(grid, point):
    k, angle = point
    areas, slopes = grid.shapes()
    along, size = slopes @ [np.cos(angle), np.sin(angle)], np.sqrt(2 * areas)
    tests = 1 / 3 + (size**2 / np.hypot(2 * size, 12 * k))[:, None] * along
    A = grid.conduction(k) + grid.matrix(areas[:, None, None] * tests[:, :, None] * along[:, None])
    b = np.bincount(
        grid.triangles.ravel(), ((areas * grid.bump(0.3, 0.3, 0.1))[:, None] * tests).ravel()
    )
    return *held(A, b, (grid.x == 0) | (grid.y == 0)), grid.sensors((0.6, 0.6), (0.8, 0.7))


def plume(cells=48):
    """Transport by a turning wind, with streamline diffusion. A is not symmetric."""
    return partial(_plume, Grid(cells)), {"k": cr.LogUniform(0.003, 0.05), "angle": (0.5, 1)}


def bay(cells=8):
    """Stokes flow past a bay whose depth varies, and with it the constraints. Needs scikit-fem."""
    import skfem as fem
    from skfem.helpers import ddot, div, grad

    mesh = fem.MeshTri.init_tensor(
        np.linspace(0, 3, 3 * cells + 1), np.linspace(-1, 1, 2 * cells + 1)
    )
    mesh = mesh.remove_elements(lambda p: (p[1] < 0) & (abs(p[0] - 1.5) > 0.5))
    element = fem.ElementVector(fem.ElementTriP2())
    viscous = fem.BilinearForm(lambda u, v, _: ddot(grad(u), grad(v)))
    divergence = fem.BilinearForm(lambda u, q, _: -div(u) * q)

    def assemble(point):
        mu, depth, width = (*point, 1)[:3]
        x = np.interp(mesh.p[0], [0, 1, 2, 3], [0, 1, 1 + width, 2 + width])
        moved = fem.MeshTri(np.array([x, np.interp(mesh.p[1], [-1, 0, 1], [-depth, 0, 1])]), mesh.t)
        V = fem.Basis(moved, element, intorder=2)
        B = divergence.assemble(V, V.with_element(fem.ElementTriP1()))
        A = sp.block_array([[mu * viscous.assemble(V), B.T], [B, None]], format="csr")
        return *held(A, 0.0, is_wall, inflow), readings

    V = fem.Basis(mesh, element)
    walls = np.setdiff1d(V.get_dofs().all(), V.get_dofs(lambda p: p[0] == 3).all("u^1"))
    is_wall, inflow = (
        np.isin(np.arange(V.N + mesh.nvertices), walls),
        np.zeros(V.N + mesh.nvertices),
    )
    inlet = V.get_dofs(lambda p: p[0] == 0).all("u^1")
    inflow[inlet] = 4 * V.doflocs[1, inlet] * (1 - V.doflocs[1, inlet])
    readings = np.zeros((2, len(inflow)))
    readings[0, V.N :] = (mesh.p[0] == 0) / np.sum(mesh.p[0] == 0)
    readings[1, V.nodal_dofs[0, np.argmin(np.hypot(mesh.p[0] - 1.5, mesh.p[1]))]] = 1
    return assemble, {"mu": cr.LogUniform(0.01, 1), "depth": (0.3, 1.5)}


def bay_with_terms(cells=8, *, widens=False):
    (assemble, ranges), texts = bay(cells), ["mu", "depth", "mu*depth", "mu/depth"]
    if widens:
        ranges |= {"w": (0.5, 2)}
        texts = ["mu", "depth", "w", "mu*w", "mu/w", "mu*depth/w", "mu*w/depth"]
    return changed(cr.Problem.from_assembler(assemble, ranges, texts))  # the terms, and no misfit


class Counted:
    """An assembler that counts its calls, and may change what it returns."""

    def __init__(self, assemble, change=None):
        self._assemble, self._change, self.calls = assemble, change, 0

    def __call__(self, point):
        self.calls += 1
        arrays = self._assemble(point)
        return self._change(point, *arrays) if self._change else arrays


def dense_outputs(assemble, points):
    """From the definition, with nothing of certrom."""
    arrays = map(assemble, points)
    return np.array([L @ np.linalg.solve(sp.csr_array(A).toarray(), b) for A, b, L in arrays])
