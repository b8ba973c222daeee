"""Isoparametric TraceFEM (xfem) with normal-gradient stabilisation.

A setting is the lattice spacing. Tried on the torus, for an error of 1e-6:

- Order 4 beats orders 3 and 5; from order 5 on, computing the deformation dominates.
- Only the cut tetrahedra are meshed. A body-centred lattice beats cubes split in six.
- Dividing the level set by its gradient's length nearly halves the error. Limiting the deformation
  hurts.
- Quadrature of degree 6 is as accurate as degree 8. Discontinuous search directions, static
  condensation and other stabilisation weights gain nothing.
- MKL Pardiso is about as fast as NGSolve's own Cholesky, which is therefore kept.
"""

import itertools
import time

import netgen.meshing
import ngsolve
import numpy as np
import xfem
from xfem.lsetcurv import LevelSetMeshAdaptation

SETTINGS = [0.31, 0.3, 0.295, 0.29]
ORDER = 4
THREADS = 2
STABILISATION = 0.1
LATTICE = 0.5 - np.eye(3)  # body-centred cubic
OFFSET = np.array([0.31, 0.43, 0.57])  # in cells: keeps nodes off symmetry planes and singular points


def _cut_tetrahedra(problem, spacing):
    """The tetrahedra of a uniform grid that the surface cuts. xfem then spends nothing on the rest."""
    corners = np.array(list(itertools.product(*zip(*problem.box)))) @ np.linalg.inv(spacing * LATTICE)
    axes = [np.arange(np.floor(c.min()) - 1, c.max() + 2) + o for c, o in zip(corners.T, OFFSET)]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) @ (spacing * LATTICE)
    inside = problem.level_set(*np.moveaxis(nodes, -1, 0)) < 0
    index = np.arange(inside.size).reshape(inside.shape)
    steps = (index[1, 0, 0], index[0, 1, 0], index[0, 0, 1])
    paths = np.array([np.cumsum((0, *order)) for order in itertools.permutations(steps)])
    cells = (index[:-1, :-1, :-1].reshape(-1, 1, 1) + paths).reshape(-1, 4)
    cells = cells[inside.ravel()[cells].sum(axis=1) % 4 != 0]
    used, renumbered = np.unique(cells, return_inverse=True)
    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(nodes.reshape(-1, 3)[used])
    region = mesh.AddRegion("band", dim=3)
    mesh.AddElements(dim=3, index=region, data=renumbered.reshape(-1, 4).astype(np.int32), base=0)
    return ngsolve.Mesh(mesh)


def run(problem, setting: float):
    coordinates = (ngsolve.x, ngsolve.y, ngsolve.z)
    level_set, exact, f = problem.translate(ngsolve, coordinates)
    level_set /= ngsolve.Norm(ngsolve.CF(tuple(level_set.Diff(c) for c in coordinates)))
    level_set, f = level_set.Compile(), f.Compile()
    ngsolve.SetNumThreads(THREADS)
    with ngsolve.TaskManager():
        start = time.perf_counter()
        mesh = _cut_tetrahedra(problem, setting)
        space = ngsolve.H1(mesh, order=ORDER)
        # Exact at the nodes, so that xfem finds the same tetrahedra cut.
        interpolant = ngsolve.GridFunction(space)
        interpolant.Set(level_set, dual=True)
        adaptation = LevelSetMeshAdaptation(mesh, order=ORDER, threshold=-1)
        deformation = adaptation.CalcDeformation(interpolant)

        def surface(order):
            return xfem.dCut(adaptation.lset_p1, xfem.IF, deformation=deformation, order=order)

        u, v = space.TnT()
        du, dv = ngsolve.grad(u), ngsolve.grad(v)
        normal = ngsolve.Normalize(ngsolve.grad(adaptation.lset_p1))
        ds = surface(2 * ORDER - 2)
        dx = ngsolve.dx(deformation=deformation, bonus_intorder=-2)
        form = ngsolve.BilinearForm(space, symmetric=True)
        form += ((du - (du * normal) * normal) * dv + u * v).Compile() * ds
        form += (STABILISATION / setting * (du * normal) * (dv * normal)).Compile() * dx
        form.Assemble()
        load = ngsolve.LinearForm(f * v * ds).Assemble()
        solution = ngsolve.GridFunction(space)
        solution.vec.data = form.mat.Inverse(inverse="sparsecholesky") * load.vec
        seconds = time.perf_counter() - start

    def error():
        # xfem.Integrate gave sums that varied from run to run on two threads; assembly does not.
        cell = ngsolve.L2(mesh, order=0).TestFunction()
        with ngsolve.TaskManager():
            square, area = (
                np.sum(ngsolve.LinearForm(g * cell * surface(2 * ORDER + 2)).Assemble().vec.FV().NumPy())
                for g in (((solution - exact) ** 2).Compile(), 1.0)
            )
        return float(np.sqrt(square / area))

    return seconds, error
