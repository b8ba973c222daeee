"""NGSolve at order 8 on the exact CAD surface, which it is given instead of the equation.

A setting is the largest element size. Tried on the torus: one revolved face beats two, triangles
beat quadrilaterals, and one pass of mesh optimisation beats none and the default three. Static
condensation with NGSolve's own Cholesky beats no condensation and UMFPACK. Geometry of order 9 or 10
and finer quadrature gain nothing. The error is not monotone in the element size.

Netgen meshes the horn torus only when it is cut into patches, and then only at some sizes. The
tanglecube has no CAD model.
"""

import math
import time

import ngsolve
from netgen import occ

NAME = "NGSolve, exact CAD"
ORDER = 8
THREADS = 2
CENTRE_RADIUS = {"torus": 2.0, "horn torus": 1.0}  # the tube's radius is 1
LADDERS = {
    "torus": [1.0, 0.7, 0.5, 0.44, 0.42, 0.4, 0.39, 0.38, 0.3, 0.2],
    "horn torus": [1.5, 0.8, 0.6, 0.5],
}


def settings(problem) -> list[float]:
    return list(LADDERS.get(problem.name, []))


def _surface(radius: float):
    axis = occ.Axis((0, 0, 0), occ.Z)
    if radius > 1:
        return occ.Circle(occ.Pnt(radius, 0, 0), occ.Y, 1).Revolve(axis, 360)
    arcs = [occ.ArcOfCircle(occ.Pnt(0, 0, 0), occ.Pnt(1, 0, z), occ.Pnt(2, 0, 0)) for z in (1, -1)]
    return occ.Glue([arc.Revolve(axis, 90).Rotate(axis, turn) for arc in arcs for turn in range(0, 360, 90)])


def run(problem, setting: float) -> tuple[float, float]:
    radius = CENTRE_RADIUS[problem.name]
    _, exact, f = problem.translate(ngsolve, (ngsolve.x, ngsolve.y, ngsolve.z))
    f = f.Compile()
    shape = _surface(radius)
    ngsolve.SetNumThreads(THREADS)
    with ngsolve.TaskManager():
        start = time.perf_counter()
        # A low curvature safety leaves the element size to the setting.
        mesh = ngsolve.Mesh(
            occ.OCCGeometry(shape).GenerateMesh(maxh=setting, curvaturesafety=0.5, optsteps2d=1)
        )
        mesh.Curve(ORDER)
        space = ngsolve.H1(mesh, order=ORDER)
        u, v = space.TnT()
        integrand = ngsolve.grad(u).Trace() * ngsolve.grad(v).Trace() + u * v
        form = ngsolve.BilinearForm(integrand * ngsolve.ds, symmetric=True, condense=True).Assemble()
        load = ngsolve.LinearForm(f * v * ngsolve.ds).Assemble().vec
        load.data += form.harmonic_extension_trans * load
        solution = ngsolve.GridFunction(space)
        solution.vec.data = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky") * load
        solution.vec.data += form.harmonic_extension * solution.vec
        solution.vec.data += form.inner_solve * load
        seconds = time.perf_counter() - start

        integrands = ngsolve.CF(((solution - exact) ** 2, 1))
        square, area = ngsolve.Integrate(integrands, mesh, ngsolve.BND, order=2 * ORDER + 6)
    # When meshing fails, Netgen only prints a warning and returns part of a mesh.
    if not math.isclose(area, 4 * math.pi**2 * radius, rel_tol=1e-6):
        raise RuntimeError(f"Netgen could not mesh the {problem.name} with elements of size {setting}")
    return seconds, math.sqrt(square / area)
