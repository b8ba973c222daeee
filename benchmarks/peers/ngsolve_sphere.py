"""NGSolve on the exact CAD sphere, for the long jobs.

A setting is the order, the largest element size and the number of steps. Each run factors one matrix, with
static condensation. Reactions are explicit, in the third-order scheme (4,4,3) of Ascher, Ruuth and Spiteri
(1997). A wave takes a two-step scheme of order six, from a rational function that is close to the cosine.
"""

import time

import ngsolve
import numpy as np
from netgen import occ
from ngsolve import ds, x, y, z
from numpy.polynomial import Polynomial
from scipy.sparse.linalg import LinearOperator, eigsh
from threadpoolctl import threadpool_limits

THREADS = 2
IMPLICIT = (), (1 / 6,), (-1 / 2, 1 / 2), (3 / 2, -3 / 2, 1 / 2)  # below the diagonal, which is 1/2
EXPLICIT = (1 / 2,), (11 / 18, 1 / 18), (5 / 6, -5 / 6, 1 / 2), (1 / 4, 7 / 4, 3 / 4, -7 / 4)
POLE = 0.66  # of the cosine's approximation: about the least with which every step is stable


def _space(order, size):
    geometry = occ.OCCGeometry(occ.Sphere(occ.Pnt(0, 0, 0), 1).faces[0])
    mesh = ngsolve.Mesh(geometry.GenerateMesh(maxh=size, curvaturesafety=0.5, optsteps2d=1))
    mesh.Curve(order)
    return ngsolve.H1(mesh, order=order)


def _set(u, values):
    u.Set(values, definedon=u.space.mesh.Boundaries(".*"))


def _slopes(u, v):
    return ngsolve.grad(u).Trace() * ngsolve.grad(v).Trace()


def _inverse(space, integrand):
    form = ngsolve.BilinearForm(integrand * ds, symmetric=True, condense=True).Assemble()
    outer = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
    one = ngsolve.IdentityMatrix()
    return (one + form.harmonic_extension) @ outer @ (one + form.harmonic_extension_trans) + form.inner_solve


def _timed(job):
    def run(setting):
        ngsolve.SetNumThreads(THREADS)
        with threadpool_limits(1, "blas"), ngsolve.TaskManager():
            start = time.perf_counter()
            found = job(*setting)
            return time.perf_counter() - start, found

    return run


def _samples(u):
    """Points of the sphere, and the values there."""
    mesh = u.space.mesh
    places = mesh.MapToAllElements(ngsolve.IntegrationRule(ngsolve.TRIG, 8), ngsolve.BND)
    points = ngsolve.CF((x, y, z))(places)
    return points / np.linalg.norm(points, axis=1, keepdims=True), u(places).ravel()


def _imex(state, mass, linear, reaction, step, steps):
    """For mass u' + linear u = reaction(u), each an integrand."""
    space, u = state.space, state.vec
    inverse, weights = (
        _inverse(space, mass + step / 2 * linear),
        ngsolve.BilinearForm(mass * ds).Assemble().mat,
    )
    source = ngsolve.BilinearForm(reaction.Compile() * ds, nonassemble=True)
    start, load, *parts = (u.CreateVector() for _ in range(10))
    sources, changes = parts[:4], parts[4:]
    for _ in range(steps):
        start.data = weights * u
        for k in range(4):
            source.Apply(u, sources[k])
            load.data = start
            for factor, part in (*zip(step * np.array(EXPLICIT[k]), sources), *zip(IMPLICIT[k], changes)):
                load.data += float(factor) * part
            u.data = inverse * load
            if k < 3:
                changes[k].data = 2 * (weights * u) - 2 * load


@_timed
def allen_cahn(order, size, steps):
    state = ngsolve.GridFunction(space := _space(order, size))
    _set(state, ngsolve.cos(ngsolve.cosh(5 * x * z) - 10 * y))
    u, v = space.TnT()
    _imex(state, u * v, 0.01 * _slopes(u, v), (u - u * u * u) * v, 10 / steps, steps)
    return lambda: _samples(state)


@_timed
def cahn_hilliard(order, size, steps):
    one = _space(order, size)
    state, step, s = ngsolve.GridFunction(space := one * one), 0.4 / steps, (2 * x + 3 * y + 6 * z) / 7
    _set(state.components[0], 0.8 * s * s + 0.2 * s * s * s - 0.2)
    (u, w), (v, q) = space.TnT()
    linear = _slopes(w, q) + (w * v - _slopes(u, v) / 25) * (2 / step)  # scaled to be symmetric
    _imex(state, u * q, linear, (u * u * u - u) * v * (2 / step), step, steps)
    return lambda: _samples(state.components[0])


@_timed
def turing(order, size, steps):
    one = _space(order, size)
    state = ngsolve.GridFunction(space := one * one)
    _set(state.components[0], 1 + ngsolve.sin(5 * x + 3 * y * z) * ngsolve.cos(4 * z + y) / 10)
    _set(state.components[1], 0.9)
    (u, v), (p, q) = space.TnT()
    linear = _slopes(u, p) / 100 + _slopes(v, q) / 5 + u * p
    _imex(state, u * p + v * q, linear, (0.1 + u * u * v) * p + (0.9 - u * u * v) * q, 20 / steps, steps)
    return lambda: _samples(state.components[0])


@_timed
def wave(order, size, steps):
    state, step = ngsolve.GridFunction(space := _space(order, size)), 5 / steps
    _set(state, ngsolve.exp(20 * ((2 * x + 3 * y + 6 * z) / 7 - 1)))
    u, v = space.TnT()
    damped = (
        _inverse(space, u * v + POLE * step**2 * _slopes(u, v))
        @ ngsolve.BilinearForm(u * v * ds).Assemble().mat
    )
    # The cosine of k, in powers of d = 1 - 1 / (1 + POLE k^2).
    square = Polynomial([0, 1, 1, 1]) / POLE
    terms = (1 - square / 2 + square**2 / 24 - square**3 / 720).coef[:4]
    now, (before, power, image, total) = state.vec, (state.vec.CreateVector() for _ in range(4))
    for k in range(steps):
        total.data, power.data = now, now
        for term in terms[1:]:
            image.data = damped * power
            power.data -= image
            total.data += float(term) * power
        image.data = 2 * total - before if k else total
        before.data, now.data = now, image
    return lambda: _samples(state)


@_timed
def eigenvalues(order, size, count):
    """By ARPACK, which may lose a copy of a multiple one. Such a run misses the error, and does not count."""
    u, v = (space := _space(order, size)).TnT()
    mass = ngsolve.BilinearForm(u * v * ds).Assemble().mat
    given, image = mass.CreateColVector(), mass.CreateColVector()

    def operator(matrix):
        def apply(vector):
            given.FV().NumPy()[:] = vector
            image.data = matrix * given
            return image.FV().NumPy().copy()

        return LinearOperator((space.ndof,) * 2, apply, dtype=float)

    weighted, first = operator(mass), np.random.default_rng(0).standard_normal(space.ndof)
    inverse = operator(_inverse(space, _slopes(u, v) + u * v))
    found = eigsh(weighted, count, weighted, -1, v0=first, tol=1e-9, OPinv=inverse)[0]
    return lambda: np.sort(found)
