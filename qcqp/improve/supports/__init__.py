"""Few nonzeros in a convex quadratic: the search that `solve` and the set methods share."""
