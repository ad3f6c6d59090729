"""From a `Model` to a CVXPY problem."""

from qcqp.frontend.export.problem import to_cvxpy

__all__ = ["to_cvxpy"]
