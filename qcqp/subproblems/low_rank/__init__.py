"""Solvers of a lifted relaxation that hold only a factor of its matrix. Both report an `Iterate` a round."""
