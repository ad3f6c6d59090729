"""Convex problems as conic data: reduced, rescaled, and solved one after another."""
