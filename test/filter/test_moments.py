"""The derivatives against SymPy, straight from the measurement equation."""

import numpy as np
import pytest
import sympy

from soekf_tracker.filter.moments import derivatives

VARIABLES = x, y, angle, l1, l2, h1, h2, v1, v2 = sympy.symbols('x y angle l1 l2 h1 h2 v1 v2')
MEAN, SPREAD = [3.0, -2.0, 0.7, 2.2, 0.9], [0.25, 0.4]


@pytest.mark.parametrize('anchor', [(0, 0), (1, -1), (0.3, 1)])
def test_derivatives_match_symbolic_ones(anchor):
    turn = sympy.rot_axis3(-angle)[:2, :2]
    point = sympy.Matrix([x + v1, y + v2]) + turn * sympy.Matrix(
        [(anchor[0] + h1) * l1, (anchor[1] + h2) * l2]
    )
    at_mean = dict(zip(VARIABLES, [*MEAN, 0, 0, 0, 0], strict=True))
    w = point - point.subs(at_mean)

    def value(expression):
        """Evaluate at the mean, with the spread in place of h^2."""
        expression = sympy.expand(expression).subs({h1**2: SPREAD[0], h2**2: SPREAD[1]})
        return float(expression.subs(at_mean))

    jacobian, hessians = derivatives(np.array([MEAN]), np.array(SPREAD), np.array([anchor], float))
    for row, part in enumerate([w[0], w[1], w[0] ** 2, w[1] ** 2, w[0] * w[1]]):
        for i, first in enumerate(VARIABLES):
            slope = part.diff(first)
            assert jacobian[0, row, i] == pytest.approx(value(slope), abs=1e-9)
            for j, second in enumerate(VARIABLES[: i + 1]):
                expected = pytest.approx(value(slope.diff(second)), abs=1e-9)
                assert hessians[0, row, i, j] == expected
                assert hessians[0, row, j, i] == expected
