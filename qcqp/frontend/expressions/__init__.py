"""From CVXPY's expression trees to polynomials, and from those to `Quadratics`."""
