"""Random small problems through every method, against a truth that owes nothing to the package.

python -m benchmarks.campaign --first 0 --count 10000

A seed chooses its family in `families`. `--family NAME --first SEED --count 1` repeats one problem.
"""
