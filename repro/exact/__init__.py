"""Exact values, to a relative error of 1e-9 however small they are.

Every measure is a sum over the expected visits to the states of a Markov chain that ends:
`visits.py` finds them, by `elimination.py` or by `sweeps.py`, and `solve.py` adds them up.
"""
