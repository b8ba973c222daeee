"""The curvature of a projective shape, in the metric of its Veronese image."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from nagpde.decomposition.piece import Sites
from nagpde.decomposition.projective.reading import with_unit
from nagpde.decomposition.shape import Shape
from nagpde.errors import InputError
from nagpde.formulas.formula import Formula
from nagpde.reduction.complexes import UNIT, Complex, applied, total
from nagpde.reduction.curvature import Curvature, Rows, square_free
from nagpde.reduction.graph import ONE, ZERO, Graph
from nagpde.reduction.homogeneous import Homogeneous, Section, Table
from nagpde.text import parse_formula


class ProjectiveCurvature(Curvature):
    """With J the Jacobian matrix of the equations, the normal space has the projector J* (J J*)^-1 J."""

    def __init__(self, shape: Shape, graph: Graph) -> None:
        super().__init__(shape, graph)
        self.homogeneous = Homogeneous(shape, self.axes, graph)
        self.from_series: list[sympy.Expr] = []  # the symbol of a `SeriesCurvature`, once there is one

    def _matrix_product(self, left: Table, right: Table) -> Table:
        return [[self._sum(a * b for a, b in zip(row, column)) for column in zip(*right)] for row in left]

    def _sum(self, terms: Iterable[Complex]) -> Complex:
        return total(terms).map(self.graph.shared)

    @cached_property
    def _polys(self) -> list[sympy.Expr]:
        names = self.shape.coordinates
        known = names if self.homogeneous.is_real or "I" in names else (*names, "I")
        if self.shape.region and len(self.shape.equations) > self._codimension:
            raise InputError("curvatures are not known where 'or' joins equations: multiply them instead")
        read = (with_unit(parse_formula(text, known), names) for text in self.shape.equations)
        return [sympy.expand(square_free(own)) for own in read]

    @property
    def _codimension(self) -> int:
        return self.homogeneous.count - 1 - self.shape.dimension // (2 - self.homogeneous.is_real)

    @cached_property
    def _columns(self) -> list[tuple[Table, Sequence[Table], Table, Complex]]:
        """On each column of Q: J, the Hessians, and the adjugate and determinant of J J*."""
        own = self.homogeneous
        names = list(map(sympy.Symbol, own.embedding.names))
        polys = self._polys
        found: list[tuple[Table, Sequence[Table], Table, Complex]] = []
        for k in range(own.count):
            known: dict[sympy.Basic, Complex] = {x: row[k] for x, row in zip(names, own.matrix)}

            def value(node: sympy.Expr, known: dict[sympy.Basic, Complex] = known) -> Complex:
                if node not in known:
                    if node.is_number:
                        known[node] = Complex(*node.as_real_imag())
                    else:
                        parts = [value(part) for part in node.args]
                        known[node] = applied(self.graph, node, parts).map(self.graph.shared)
                return known[node]

            jacobian = [[value(poly.diff(x)) for x in names] for poly in polys]
            hessians = [[[value(poly.diff(x, y)) for y in names] for x in names] for poly in polys]
            gram = self._matrix_product(jacobian, _adjoint(jacobian))
            found.append((jacobian, hessians, *self._adjugate(gram)))
        return found

    def _adjugate(self, gram: Table) -> tuple[Table, Complex]:
        """With the determinant, by the Faddeev-LeVerrier recurrence, which serves for excess equations."""
        indices, coefficient = range(len(gram)), UNIT
        adjugate: Table = [[Complex(ONE * (i == j)) for j in indices] for i in indices]
        for step in range(1, self._codimension + 1):
            if step > 1:
                power = self._matrix_product(gram, adjugate) if step > 2 else gram
                adjugate = [
                    [self._sum([coefficient * Complex(ONE * (i == j)), -power[i][j]]) for j in indices]
                    for i in indices
                ]
            trace = self._sum(gram[i][j] * adjugate[j][i] for i in indices for j in indices)
            coefficient = Complex(trace.real / step)
        return adjugate, coefficient

    def _minor(self, matrix: Table, i: int, j: int) -> Complex:
        return self._determinant([[*row[:j], *row[j + 1 :]] for row in [*matrix[:i], *matrix[i + 1 :]]])

    def _determinant(self, matrix: Table) -> Complex:
        if not matrix:
            return UNIT
        return self._sum(
            own * self._minor(matrix, 0, j) * Complex(ONE * (-1) ** j) for j, own in enumerate(matrix[0])
        )

    def _mean(self, terms: Sequence[Complex]) -> Complex:
        """Of values on the columns that have the degree of the determinant."""
        return self._sum([total(terms) * self._sum(own[3] for own in self._columns).inverse()])

    @cached_property
    def _tangent(self) -> Table:
        """The projector onto the tangent space, among vectors like z."""
        own, indices = self.homogeneous, range(self.homogeneous.count)
        normals = [
            self._matrix_product(_adjoint(jacobian), self._matrix_product(adjugate, jacobian))
            for jacobian, _, adjugate, _ in self._columns
            if jacobian
        ]
        return [
            [
                self._sum(
                    [Complex(ONE * (i == j)), -own.matrix[i][j], -self._mean([n[i][j] for n in normals])]
                )
                for j in indices
            ]
            for i in indices
        ]

    @cached_property
    def projector(self) -> Rows:
        """A matrix A goes to T A Q + Q A T."""
        own, rows = self.homogeneous, []
        for unit in sympy.eye(len(self.axes)).tolist():
            half = self._matrix_product(self._matrix_product(self._tangent, own.hermitian(unit)), own.matrix)
            rows.append(own.flattened(lambda i, j, half=half: half[i][j] + half[j][i].conjugate()))  # type: ignore[misc]
        return rows

    @property
    def unit_gradient(self) -> list[Section | Complex]:
        """Of the one equation of a real shape."""
        own, (poly,) = self.homogeneous, self._polys
        names = list(map(sympy.Symbol, own.embedding.names))
        slopes = [self.graph.shared(poly.diff(x).xreplace(dict(zip(names, own.lift)))) for x in names]
        length = self.graph.shared(sympy.sqrt(sum(slope**2 for slope in slopes)))
        return [own.from_lift(slope / length, sympy.total_degree(poly) % 2 == 0) for slope in slopes]

    @property
    def has_normal(self) -> bool:
        return False

    def occurs_in(self, expression: sympy.Expr) -> bool:
        return self.graph.uses(expression, [*vars(self).get("_curvatures", ()), *self.from_series])

    @cached_property
    def _bent(self) -> list[list[Table]]:
        """On each column, each equation's Hessian times the projector."""
        return [[self._matrix_product(own, self._tangent) for own in column[1]] for column in self._columns]

    @cached_property
    def _vector(self) -> Table:
        """H z*, with H the mean curvature vector in the sphere. A complex curve has none."""
        own, parts = self.homogeneous, []
        for k, (jacobian, _, adjugate, _) in enumerate(
            self._columns if own.is_real and self.shape.equations else ()
        ):
            traces = [[-self._sum(row[i] for i, row in enumerate(bent))] for bent in self._bent[k]]
            vector = self._matrix_product(_adjoint(jacobian), self._matrix_product(adjugate, traces))
            parts.append(self._matrix_product(vector, [[row[k] for row in own.matrix]]))
        return [
            [self._mean([p[i][j] for p in parts]) if parts else Complex() for j in range(own.count)]
            for i in range(own.count)
        ]

    @cached_property
    def laplacian_of_coordinates(self) -> list[sympy.Expr]:
        own, tangent = self.homogeneous, self._tangent
        a, b = (Complex(ONE * k) for k in ((2, 2 * self.shape.dimension) if own.is_real else (4, 4)))
        return own.flattened(
            lambda i, j: a * tangent[i][j] - b * own.matrix[i][j] + self._vector[i][j] + self._vector[j][i]
        )

    @cached_property
    def mean(self) -> sympy.Expr:
        """The length of the vector, in projective space."""
        return sympy.sqrt(sum(z.real**2 for row in self._vector for z in row)) / self.shape.dimension

    @cached_property
    def _curvatures(self) -> list[sympy.Expr]:
        """What the second fundamental form adds to the curvature of projective space, by Gauss's equation."""
        own, terms = self.homogeneous, []
        if not own.is_real:
            return [self.graph.named(self._of_plane_curve)]
        for k, (_, _, adjugate, _) in enumerate(self._columns):
            for a, first in enumerate(self._bent[k]):
                for b, second in enumerate(self._bent[k]):
                    traces = [total(row[i] for i, row in enumerate(bent)) for bent in (first, second)]
                    both = total(
                        x * y for row, column in zip(first, zip(*second)) for x, y in zip(row, column)
                    )
                    term = self._sum([traces[0] * traces[1], -both]) * Complex(ONE / 2)
                    terms.append(term * adjugate[b][a] * own.matrix[k][k])
        return [self.graph.named(self._mean(terms).real)]

    @property
    def _of_plane_curve(self) -> sympy.Expr:
        """The same by Euler's identities: -2 |det F''|^2 / ((d - 1)^4 |F'|^6), which cancels far less."""
        degree, above, below = sympy.total_degree(self._polys[0]), ZERO, ZERO
        for k, (_, (hessian,), _, slope) in enumerate(self._columns):
            above += self.homogeneous.matrix[k][k].real ** 3 * self._determinant(hessian).squared_modulus()
            below += slope.real**3
        return -2 * above / (below * max(degree - 1, 1) ** 4)

    @cached_property
    def gauss(self) -> sympy.Expr:
        return self._curvatures[0] + (1 if self.homogeneous.is_real else 4)


class SeriesCurvature(Formula):
    """The Gauss curvature of a piece of a complex curve, from its patches."""

    is_geometric = True

    def __init__(self, piece: Any) -> None:
        self.piece, self.name = piece, "gauss_curvature"

    def at(
        self,
        origin: np.ndarray,
        offsets: np.ndarray,
        values: Sequence[np.ndarray | float] = (),
        sites: Callable[[], Sites] | None = None,
        quick: bool = False,
    ) -> np.ndarray:
        if sites is None:
            return super().at(origin, offsets)
        return self.piece.atlas.geometry.curvatures(sites()).reshape(offsets.shape[:-1])

    def __call__(self, origin: np.ndarray, offsets: np.ndarray, quick: bool = False) -> np.ndarray:
        return self.piece.atlas.geometry.curvatures(self.piece.locate(origin + offsets).sites)


def _adjoint(matrix: Table) -> Table:
    return [[z.conjugate() for z in column] for column in zip(*matrix)]
