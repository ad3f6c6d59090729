"""Relaxations, and the proofs that make their values bounds. Each imports only those below it.

sdr/         the semidefinite relaxation: the choice of its solver, and in `full/` its rounds of cuts
outer/       the LP and SOCP relaxations
tractable/   problems that are solved exactly
spectral/    the spectral relaxation
cuts/        valid rows that a lifted point violates
proof/       the certifier: any multipliers in, a true bound out
lifted/      the rows that are lifted, and the reading of a lifted solution
"""
