"""The convex subproblem of the convex-concave procedure for quadratics, and its solvers."""
