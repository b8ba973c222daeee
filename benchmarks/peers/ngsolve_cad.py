"""NGSolve on the exact CAD torus, which it is given instead of the equation.

A setting is the order and the largest element size. Tried: one revolved face beats two, triangles beat
quadrilaterals, and one pass of mesh optimisation beats none and the default three. For an error of 1e-9,
orders 9 to 12 are close, and beat 7 and 8. Static condensation with NGSolve's own Cholesky beats no
condensation and UMFPACK. Geometry of a higher order and finer quadrature gain nothing. The error is not
monotone in the element size.
"""

import math
import time

import ngsolve
import numpy as np
from netgen import occ
from scipy.sparse.linalg import LinearOperator, eigsh
from threadpoolctl import threadpool_limits

THREADS = 2
SETTINGS = [(8, 0.4), (9, 0.52), (10, 0.56), (11, 0.64), (11, 0.62), (11, 0.6), (12, 0.74), (12, 0.7)]
EIGS_SETTINGS = [(6, 0.64), (6, 0.6), (7, 0.74), (7, 0.7), (8, 0.88), (8, 0.84), (9, 1.0), (9, 0.95)]
SHIFT = 0.1


def _space(order: int, size: float):
    shape = occ.Circle(occ.Pnt(2, 0, 0), occ.Y, 1).Revolve(occ.Axis((0, 0, 0), occ.Z), 360)
    # A low curvature safety leaves the element size to the setting.
    mesh = ngsolve.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=size, curvaturesafety=0.5, optsteps2d=1))
    mesh.Curve(order)
    return ngsolve.H1(mesh, order=order)


def _inverse(space, c: float):
    """Of c minus the Laplacian."""
    u, v = space.TnT()
    integrand = ngsolve.grad(u).Trace() * ngsolve.grad(v).Trace() + c * u * v
    form = ngsolve.BilinearForm(integrand * ngsolve.ds, symmetric=True, condense=True).Assemble()
    outer = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")

    def apply(load, solution):
        load.data += form.harmonic_extension_trans * load
        solution.data = outer * load
        solution.data += form.harmonic_extension * solution
        solution.data += form.inner_solve * load

    return apply


def run(problem, setting: tuple[int, float]):
    _, exact, f = problem.translate(ngsolve, (ngsolve.x, ngsolve.y, ngsolve.z))
    f = f.Compile()
    ngsolve.SetNumThreads(THREADS)
    with ngsolve.TaskManager():
        start = time.perf_counter()
        space = _space(*setting)
        solution = ngsolve.GridFunction(space)
        load = ngsolve.LinearForm(f * space.TestFunction() * ngsolve.ds).Assemble()
        _inverse(space, 1)(load.vec, solution.vec)
        seconds = time.perf_counter() - start

    def error():
        integrands = ngsolve.CF(((solution - exact) ** 2, 1))
        square, area = ngsolve.Integrate(integrands, space.mesh, ngsolve.BND, order=2 * setting[0] + 6)
        # When meshing fails, Netgen only prints a warning and returns part of a mesh.
        return math.sqrt(square / area) if math.isclose(area, 8 * math.pi**2, rel_tol=1e-6) else math.inf

    return seconds, error


def eigs(exact: np.ndarray, setting: tuple[int, float]):
    """ARPACK in shift-invert mode, on the condensed factors. BLAS threads would fight with NGSolve's."""
    ngsolve.SetNumThreads(THREADS)
    with threadpool_limits(1, "blas"), ngsolve.TaskManager():
        start = time.perf_counter()
        space = _space(*setting)
        u, v = space.TnT()
        mass, inverse = ngsolve.BilinearForm(u * v * ngsolve.ds).Assemble().mat, _inverse(space, SHIFT)
        given, image = mass.CreateColVector(), mass.CreateColVector()

        def operator(action):
            def apply(x):
                given.FV().NumPy()[:] = x
                action(given, image)
                return image.FV().NumPy().copy()

            return LinearOperator((space.ndof,) * 2, apply, dtype=float)

        weighted, first = operator(mass.Mult), np.random.default_rng(0).standard_normal(space.ndof)
        # In this mode ARPACK never applies its first argument.
        found = eigsh(weighted, len(exact), weighted, -SHIFT, v0=first, tol=1e-8, OPinv=operator(inverse))[0]
        seconds = time.perf_counter() - start
    return seconds, lambda: np.abs(np.sort(found) - exact).max()
