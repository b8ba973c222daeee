"""What a solver finds on one mesh."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from nagpde.forms import symbols
from nagpde.forms.form import Form
from nagpde.weak_galerkin.discrete import DiscreteForm
from nagpde.weak_galerkin.level import ElementLevel
from nagpde.weak_galerkin.operator import Derivatives, Operator
from nagpde.weak_galerkin.quadrature import Quadrature

DEPENDENT = 1e-12  # a singular value of the images of the constants, each of length 1
CANCELLED = 1e-13  # of a term: what is left of a constant that cancels in it
SHIFTS = np.array([0, -0.7, 0.4, 3.1])  # of a guess, relative to its size


@dataclass(eq=False, kw_only=True)
class Approximation:
    discrete: DiscreteForm
    states: np.ndarray  # (F, K, size): the solution, its frames after the first, or the eigenfunctions
    magnitude: float  # of the answer
    accuracy: float = 0  # that was asked of the solver; with 0 it is only a pilot
    algebraic: float = 0  # the error that the solver leaves, with the noise
    noise: float = 0  # what the rounding of the data does, on any mesh
    times: np.ndarray = field(default_factory=lambda: np.zeros(1))  # of the states
    rates: np.ndarray | None = None
    response: Callable[[np.ndarray], np.ndarray] | None = None  # from loads (L, K, size) to the change in u
    reaction: float = 0  # a rate that damps a local disturbance, besides diffusion
    absorptions: np.ndarray | float = np.inf  # as those of a `System`
    kernel: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))  # as `anchor` finds it
    multipliers: np.ndarray = field(default_factory=lambda: np.zeros(0))  # by which the data misses the range

    @property
    def level(self) -> ElementLevel:
        return self.discrete.level

    @property
    def shown(self) -> np.ndarray:
        """(F, users' unknowns, size)"""
        return self.states[:, self.discrete.shown]

    def release(self) -> None:
        """Frees the factors."""
        self.response = None
        self.level.release()

    def nodal(self) -> np.ndarray:
        """(outputs, F, nodes): the users' unknowns, which may be complex."""
        states = self.states[:, :, : self.discrete.inner].swapaxes(0, 1)
        return np.array([own.of(states) for own in self.discrete.form.outputs])

    def fluxes(self, nodes: Quadrature, frame: int = -1) -> np.ndarray:
        """(K, C, M): each row's outward flux at the nodes of a boundary. They balance the sources."""
        rates = None if self.rates is None else self.rates[frame, None]
        fields = self.discrete.fields(self.states[frame, None], rates, self.times[frame, None])
        weighted = self.discrete.interior(fields[None])[0][:, nodes.unknowns].reshape(
            -1, *nodes.weights.shape
        )
        return weighted / np.maximum(nodes.weights, np.finfo(float).tiny)


def _constants(discrete: DiscreteForm) -> np.ndarray:
    """(C, size): one on each component of the space, with mean square 1."""
    components = discrete.space.components
    measures = components @ discrete.mass
    return components * np.sqrt(measures.sum() / measures)[:, None]


def _has_free_mean(form: Form, k: int) -> bool:
    """Only its derivatives in space occur. Or its value occurs in diffusivities alone, and its equation is a
    conservation law, whose integral is the same for every state.
    """
    own, row = {symbols.value(k), symbols.rate(k)}, form.rows[k]
    sources = [row.source, *(condition.expression for condition in row.conditions.values())]
    if not form.kinds([*sources, *(factor for _, factor in row.impulses)]) & symbols.STATE:
        form = replace(form, rows=[replace(row, diffusion={}) for row in form.rows])
    return not own & form.inputs(form.expressions)


@np.errstate(all="ignore")
def _cancels_in_integrals(discrete: DiscreteForm, guess: np.ndarray, k: int, constant: np.ndarray) -> bool:
    """As in exp(u) / integ(exp(u)), which no reading of the form shows."""
    if not discrete.form.integrals:
        return False
    level, shifts = discrete.level, np.zeros((len(SHIFTS), *guess.shape))
    size, wave = np.abs(guess[k]).max() or 1, np.cos(3 * level.points.sum(axis=1) / discrete.space.width)
    shifts[:, k] = size * (SHIFTS[:, None] * constant + level.extended(wave[None]) / 4)
    fields = discrete.fields(guess + shifts, None, 0 * SHIFTS)
    fields[None].derivatives[k] = Derivatives(discrete.space, (guess + shifts)[:1, k])  # without new rounding
    terms = [fields[None](term) for row in discrete.form.rows for term in row.terms]
    terms += [fields[nodes.boundary](own.expression) for _, nodes, own in discrete.conditions]
    return all(np.ptp(own, axis=0).max() <= CANCELLED * np.abs(own).max() for own in terms)


def anchor(discrete: DiscreteForm, jacobian: Operator | None, guess: np.ndarray | None = None) -> np.ndarray:
    """Finds the constants (r, K C) that can be added to any solution, and asks for the one with mean zero.

    That takes a Lagrange multiplier, which is zero if the data is compatible. Without the `jacobian` of a
    linear problem, they are read from the form, or tried on a `guess`.
    """
    form, constants = discrete.form, _constants(discrete)
    pairs = list(product(range(len(form.rows)), constants))
    free = [i for i, (k, own) in enumerate(pairs) if not own[discrete.dirichlet[k]].any()]
    units = np.eye(count := len(pairs))
    if jacobian is None:
        loose = [
            i
            for i in free
            if _has_free_mean(form, pairs[i][0])
            or (guess is not None and _cancels_in_integrals(discrete, guess, *pairs[i]))
        ]
        kernel = units[loose]
    else:
        images, lengths = np.zeros((len(free), np.count_nonzero(~discrete.dirichlet))), np.zeros(len(free))
        for i, (k, own) in enumerate(pairs[i] for i in free):
            # Terms may cancel, as in u - mean(u), so the scale is theirs and not that of their sum.
            for term in (jacobian.of_constants[k] * own, *(q[k] @ own * p for p, q in jacobian.low_rank)):
                images[i] += term[~discrete.dirichlet]
                lengths[i] += np.linalg.norm(term[~discrete.dirichlet])
        kernel = units[free][lengths == 0]
        if len(rest := np.flatnonzero(lengths)) > (not jacobian.low_rank):
            vectors, values, _ = np.linalg.svd(images[rest] / lengths[rest, None], full_matrices=False)
            mixed = (vectors[:, values < DEPENDENT].T / lengths[rest]) @ units[free][rest]
            kernel = np.vstack([kernel, np.linalg.qr(mixed.T)[0].T])
    # Which equations must balance is not known, so the multiplier acts on a generic mixture of them.
    rows = kernel + (count > 1) * np.random.default_rng(0).uniform(0.1, 0.3, kernel.shape)
    masses, shape = constants * discrete.mass, (len(form.rows), len(constants))
    discrete.extra = [
        (w.reshape(shape) @ masses / discrete.space.width**2, z.reshape(shape) @ masses / discrete.mass.sum())
        for w, z in zip(rows, kernel)
    ]
    return kernel


def centred(discrete: DiscreteForm, kernel: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The states (F, K, size) with mean zero, and the multipliers at the last."""
    constants = _constants(discrete)
    means = (states @ (constants * discrete.mass).T / discrete.mass.sum()).reshape(len(states), -1) @ kernel.T
    shifts = (means @ kernel).reshape(*states.shape[:2], -1) @ constants
    return states - shifts, means[-1] / discrete.space.width**2
