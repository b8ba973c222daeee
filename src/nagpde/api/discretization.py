"""A mesh and its operator, for many right-hand sides and for users' own schemes."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nagpde.api.data import Given, problems_on
from nagpde.api.function import Function, Nodes, Solution
from nagpde.api.methods import Scheme
from nagpde.arrays import real_array
from nagpde.errors import InputError
from nagpde.solution.accuracy import estimate_error
from nagpde.solution.method import Field, Request
from nagpde.solution.problem import Problem
from nagpde.threads import serial_blas

REFERENCE = Request(order=10)


class Discretization(Nodes):
    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The Laplace-Beltrami operator on nodal values. It is very stiff next to a cusp or a tip."""
        return sparse.block_diag([level.laplacian for level in self._levels], format="csr")

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """Symmetric: `u @ stiffness @ v` is the integral of grad u . grad v."""
        self._need_elements("symmetric matrices")
        return sparse.block_diag([level.stiffness for level in self._levels], format="csr")  # type: ignore

    @cached_property
    def mass(self) -> sparse.csr_array:
        """Diagonal and positive: `u @ mass @ v` is the integral of u v."""
        self._need_elements("symmetric matrices")
        return sparse.diags_array(self.weights, format="csr")

    def _need_elements(self, what: str) -> None:
        if self._scheme.name != "elements":
            raise InputError(f'{what} need a mesh of elements: call discretize with method="elements"')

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
        f: Given | None = None,
        c: Given = 1,
        *,
        exact: Given | None = None,
        a: Given = 1,
        b: Any = None,
        dirichlet: Any = None,
        neumann: Any = None,
        robin: Any = None,
    ) -> Solution:
        """The data may be values at the nodes. Calls with the same c reuse the operator and its factors."""
        given: list[Any] = [f, c, exact, a]
        f, c, exact, a = (self.function(g) if isinstance(g, list | tuple) or np.ndim(g) else g for g in given)
        problems = problems_on(
            self.shape, f, c, exact, a, b, dirichlet=dirichlet, neumann=neumann, robin=robin
        )  # type: ignore[arg-type]
        if not problems[0].is_plain:
            self._need_elements("a, b and a negative c")
        return self._solve(problems)

    def _solve(self, problems: Sequence[Problem]) -> Solution:
        fields = [level.solve(problem) for level, problem in zip(self._levels, problems)]
        ladders = self._scheme.ladders(REFERENCE if self._scheme.name == "differences" else Request())
        solution = solution_of(
            self._scheme, fields, problems, lambda: max(map(estimate_error, fields, ladders, problems))
        )
        if any(field.mean is not None for field in fields):
            _ = solution.error_estimate  # only a second mesh tells whether f integrates to zero
        return solution

    def __repr__(self) -> str:
        return f"Discretization with {len(self.points):,} points at order {self.order}"


def solution_of(
    scheme: Scheme,
    fields: Sequence[Field],
    problems: Sequence[Problem],
    estimate: float | Callable[[], float],
) -> Solution:
    errors = [field.error(problem.exact) for field, problem in zip(fields, problems) if problem.exact]
    levels, values = [field.level for field in fields], np.concatenate([field.values for field in fields])
    return Solution(scheme, levels, values, estimate, max(errors, default=None))
