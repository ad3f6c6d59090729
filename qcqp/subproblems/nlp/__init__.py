"""Local solvers of the continuous variables, with exact derivatives."""
