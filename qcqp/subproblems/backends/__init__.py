"""The only modules that import Clarabel, HiGHS, Ipopt, QDLDL and SCS. Each hides its solver's traps."""
