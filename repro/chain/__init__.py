"""What happens in a network, written once for every method.

A chain is a few integer counters and a table of moves (`moves.py`), made from a network and a
measure (`build.py`). Kernels read it as arrays (`table.py`), and `plain.py` simulates it as it is.
"""
