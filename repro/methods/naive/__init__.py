"""Crude Monte Carlo: the reference that the other methods must beat.

A sample is one path until it stops or, in a steady state, an independent batch after a warm-up.
Such a batch is RESTART's main trial with no thresholds. Where many figures are wanted at once, or
the reward has no table, `snapshots.py` takes states from a batch instead. `walk.py` runs the cycles
of a Jackson network on lanes, and `twist/crude.py` the slots of a slotted network.
"""
