"""Searches that can stop after any slice. The local search, the portfolio and the set methods share them."""
