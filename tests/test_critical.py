import numpy as np
import pytest
import sympy

from nagpde.algebra.frame import Frame
from nagpde.algebra.ring import polynomials, rational
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.critical.points import CriticalPoints
from nagpde.errors import ComputationError

X = x, y, z = sympy.symbols("x y z")


def test_a_critical_point_that_newton_cannot_settle_is_an_error():
    frame = Frame([rational(0)] * 2, 1.0)
    circle = Component(*polynomials([x**2 + y**2 - 1], ["x", "y"]), 1, 2).variety(frame)
    near, far = ([[rational(a), rational(0)]] for a in (1 + 1e-9, 1e-9))
    assert CriticalPoints([], near).offsets(circle, frame) == pytest.approx(np.eye(1, 2), abs=1e-15)
    with pytest.raises(ComputationError, match="does not converge"):
        CriticalPoints([], far).offsets(circle, frame)
