"""Outer approximation for mixed problems: the search, its MILP, and the variables that it may change."""
