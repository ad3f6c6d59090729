"""The parts of the convex-concave procedure that `improve(CCP)` and `method="ccp"` share."""
