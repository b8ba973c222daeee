"""A mesh and its operator, for many right-hand sides and for users' own schemes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nagpde.api.data import BoundaryData, Conditions, Each, Scope, Written, problem_forms
from nagpde.api.function import Function, Nodes
from nagpde.api.names import Let
from nagpde.api.running.steady import steady_on
from nagpde.api.running.tasks import prepared
from nagpde.api.several import Solutions
from nagpde.arrays import real_array
from nagpde.errors import InputError, warn
from nagpde.finite_differences.problem import Problem
from nagpde.threads import serial_blas


class Discretization(Nodes):
    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The Laplace-Beltrami operator on nodal values. It is very stiff next to a cusp or a tip."""
        return sparse.block_diag([level.laplacian for level in self._levels], format="csr")

    @property
    def stiffness(self) -> sparse.csr_array:
        """Symmetric: `u @ stiffness @ v` is the integral of grad u . grad v."""
        return self._symmetric[0]

    @property
    def mass(self) -> sparse.csr_array:
        """Diagonal and positive: `u @ mass @ v` is the integral of u v."""
        return self._symmetric[1]

    @cached_property
    def _symmetric(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        levels = cast(Sequence[Any], self._levels)
        if self._scheme.name == "elements":
            blocks, masses = zip(*((level.stiffness, level.weights) for level in levels))
        else:
            from nagpde.finite_differences.stencils.linear_elements import stiffness_and_mass

            blocks, masses = zip(*(stiffness_and_mass(level.points, level.cells) for level in levels))
            if self.order > 2:
                warn('with differences, stiffness and mass have order 2; method="elements" gives full order')
        return sparse.block_diag(blocks, format="csr"), sparse.diags_array(
            np.concatenate(masses), format="csr"
        )

    def function(self, values: ArrayLike) -> Function:
        """Nodal values as a function that evaluates, integrates and plots."""
        array = real_array(values, "the values of a function")
        if array.shape != (len(self.points),):
            raise InputError(
                f"a function on this mesh has {len(self.points)} values, not an array of shape {array.shape}"
            )
        return Function(self._scheme, self._levels, array)

    @serial_blas
    def solve(
        self,
        f: Each | None = None,
        c: Each | None = None,
        *,
        exact: Each | None = None,
        a: Each | None = None,
        b: Each | None = None,
        dirichlet: BoundaryData | None = None,
        neumann: BoundaryData | None = None,
        robin: BoundaryData | None = None,
        guess: Each | None = None,
        unknowns: str | Sequence[str] | None = None,
        equation: Written | None = None,
        boundary: Conditions | None = None,
        let: Let = None,
    ) -> Any:
        """The data may be values at the nodes. Calls with the same c reuse the operator and its factors."""
        scope = Scope(self.shape, unknowns, let=let)
        f, c, exact, a, guess = (self._data(given, len(scope.unknowns)) for given in (f, c, exact, a, guess))
        data = {"f": f, "c": c, "a": a, "b": b, "exact": exact, "start": guess}
        given = problem_forms(
            scope, "solve", equation, boundary, **data, dirichlet=dirichlet, neumann=neumann, robin=robin
        )
        forms = prepared(self.shape, given)
        if self._scheme.name != "elements" and not all(
            Problem.of(own, self.shape.variables) for own in forms
        ):
            raise InputError('a, b, a negative c and u in f need a mesh of elements: pass method="elements"')
        return steady_on(self._scheme, self._levels, forms)

    def _data(self, given: Any, count: int) -> Any:
        """With arrays as functions."""
        if isinstance(given, Mapping):
            return {name: self._data(own, 1) for name, own in given.items()}
        if isinstance(given, Solutions) or not (isinstance(given, list | tuple) or np.ndim(given)):
            return given
        return [self._data(own, 1) for own in given] if len(given) == count > 1 else self.function(given)

    def __repr__(self) -> str:
        return f"Discretization with {len(self.points):,} points at order {self.order}"
