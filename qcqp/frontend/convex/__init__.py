"""Problems that are left to CVXPY: compiled to conic data, or evaluated atom by atom at a flat point."""
