"""The proof for large matrices: a sparse factorisation, or diagonal dominance where none fits."""
