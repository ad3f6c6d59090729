"""Consensus ADMM for QCQPs: the copies, their penalties, and the z-update."""
