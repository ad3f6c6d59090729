"""The only modules that import Clarabel, HiGHS, QDLDL and SCS. Each hides its solver's traps."""
