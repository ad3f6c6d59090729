"""The certifier. appendix_notes/certificate.md derives it.

`certifier` is the entry, and `attempts` chooses between the dense `lagrangian_bound` and `sparse/`.
"""
