import cvxpy as cp
import numpy as np
import pytest

from qcqp.frontend.dc.terms import DcTerms
from qcqp.frontend.refusals import Refusal

M = np.array([[1.0, -2.0, 0.5], [-1.0, 0.0, 3.0]])
INDEFINITE = np.diag([1.0, -2.0, 3.0]) + 0.5

EXPRESSIONS = {
    "mixed sum": lambda x, z: cp.exp(x) + cp.sqrt(x) - cp.abs(x - 1),
    "matrix of mixed signs": lambda x, z: M @ cp.exp(x) - M @ cp.log(x),
    "stacked": lambda x, z: cp.vstack([cp.exp(x), cp.sqrt(x)]).T[::-1] @ M,
    "running sum": lambda x, z: cp.cumsum(cp.multiply([1, -1, 2], cp.entr(x))),
    "bilinear": lambda x, z: x[0] * (x[1] - 2) + cp.quad_form(x, INDEFINITE) - cp.norm1(x),
    "tiny indefinite": lambda x, z: cp.exp(x[0]) * 1e-13 + cp.quad_form(x, 1e-13 * INDEFINITE),
    "complex": lambda x, z: cp.real(z[0] * cp.conj(z[1])) - cp.norm1(z) + cp.abs(z[0] + 1j * x[0]),
    "absolute difference": lambda x, z: cp.abs(cp.exp(x) - 3 * cp.square(x)),
    "maximum": lambda x, z: cp.maximum(cp.sqrt(x), cp.exp(x) - 2, 0.9) + cp.neg(cp.exp(x) - 3),
    "along an axis": lambda x, z: cp.min(cp.vstack([cp.exp(x) - 2, cp.log(x)]), axis=0),
    "norms": lambda x, z: cp.norm_inf(cp.square(x) - 1) - cp.norm1(cp.log(x)),
    "squared residual": lambda x, z: cp.square(cp.norm(x) - 2) + cp.sum_squares(cp.square(x) - x[::-1]),
    "product": lambda x, z: cp.multiply(cp.exp(x) - 2, x - 1) + cp.abs(x) @ cp.exp(x),
    "root of squares": lambda x, z: cp.sqrt(cp.square(x - 1) + 2 * cp.square(x[0]) + 1),
    "reciprocal": lambda x, z: -2 / cp.sqrt(x),
    "nested": lambda x, z: cp.log(cp.sqrt(x) + 1) + cp.square(cp.pos(x - 1)) + cp.exp(cp.square(x)),
    "scaled": lambda x, z: cp.log(1e5 * x) + cp.entr(50 * x) + cp.power(1e-3 * x, 1.7) * 1e5,
    "scaled ratio": lambda x, z: cp.quad_over_lin(1e3 * x, 1e6 * x[0]) + cp.geo_mean(100 * x),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_the_parts_are_convex_and_differ_by_the_expression(name):
    x, z, rng = cp.Variable(3), cp.Variable(2, complex=True), np.random.default_rng(0)
    expression = EXPRESSIONS[name](x, z)
    terms = DcTerms([expression], [x, z])
    kept, subtracted = terms.columns.parts(terms.linear(terms.evaluate(expression)))
    assert kept.is_convex() and subtracted.is_convex()
    for _ in range(3):
        x.value, z.value = rng.uniform(0.1, 2, 3), rng.standard_normal((2, 2)) @ [1, 1j]
        np.testing.assert_allclose(kept.value - subtracted.value, expression.value, rtol=1e-9)


@pytest.mark.parametrize(
    "make, atom",
    [
        (lambda x: cp.exp(cp.sqrt(x)), "exp"),
        (lambda x: cp.multiply(cp.log(x), x), "multiply"),
        (lambda x: x[0] / x[1], "DivExpression"),
        (lambda x: cp.prod(x), "Prod"),
    ],
)
def test_unknown_curvature_is_refused(make, atom):
    x = cp.Variable(3)
    expression = make(x)
    with pytest.raises(Refusal) as caught:
        DcTerms([expression], [x]).evaluate(expression)
    assert caught.value.atom.startswith(atom) and "unknown curvature" in caught.value.reason
