"""The global minimum of one quadratic under one quadratic constraint."""
