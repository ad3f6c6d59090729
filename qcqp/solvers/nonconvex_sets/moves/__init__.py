"""Neighbour searches in which a neighbour costs a compiled difference, not a CVXPY evaluation."""
