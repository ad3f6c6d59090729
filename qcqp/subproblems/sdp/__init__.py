"""Solvers of SDPs that hold the whole matrix: an interior-point method, a first-order one, and CVXPY's."""
