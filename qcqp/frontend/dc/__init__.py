"""CVXPY expressions as differences of convex terms."""
