"""A mesh and its operator, for many right-hand sides and for users' own schemes."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nagpde.api.function import Function, Nodes, Solution
from nagpde.api.methods import Scheme
from nagpde.errors import InputError
from nagpde.solution.accuracy import estimate_error
from nagpde.solution.formula import Data
from nagpde.solution.method import Field, Request
from nagpde.solution.problem import Problem
from nagpde.threads import serial_blas

REFERENCE = Request(order=10)


class Discretization(Nodes):
    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The Laplace-Beltrami operator on nodal values. It is very stiff next to a cusp or a tip."""
        return sparse.block_diag([level.laplacian for level in self._levels], format="csr")

    def function(self, values: ArrayLike) -> Function:
        """Nodal values as a function that evaluates, integrates and plots."""
        array = np.array(values, float)
        if array.shape != (len(self.points),):
            raise InputError(
                f"a function on this mesh has {len(self.points)} values, not an array of shape {array.shape}"
            )
        return Function(self._scheme, self._levels, array)

    @serial_blas
    def solve(self, f: Data | None = None, c: Data = 1, *, exact: Data | None = None) -> Solution:
        """Calls with the same c reuse the operator and its factors."""
        problem = Problem.of(self.shape.variables, f, c, exact)
        fields = [level.solve(problem) for level in self._levels]
        ladders = self._scheme.ladders(REFERENCE)
        solution = solution_of(
            self._scheme,
            fields,
            problem,
            lambda: max(estimate_error(u, steps, problem) for u, steps in zip(fields, ladders)),
        )
        if any(field.mean is not None for field in fields):
            _ = solution.error_estimate  # only a second mesh tells whether f integrates to zero
        return solution

    def __repr__(self) -> str:
        return f"Discretization with {len(self.points):,} points at order {self.order}"


def solution_of(
    scheme: Scheme, fields: Sequence[Field], problem: Problem, estimate: Callable[[], float]
) -> Solution:
    levels = [field.level for field in fields]
    exact = np.concatenate([level.sample(problem.exact) for level in levels]) if problem.exact else None
    return Solution(scheme, levels, np.concatenate([field.values for field in fields]), estimate, exact)
