"""RESTART: repeated trials after reaching thresholds (Villén-Altamirano 2010, section 2).

An importance function Phi of the state has a threshold at each whole number i, and C_i is the set
of states with Phi >= i. A trial that enters C_i is joined by R_i - 1 retrials from the same state,
and each of those ends when it leaves C_i again. So the region i <= Phi < i + 1 is visited
r_i = R_1 ... R_i times as often as it should be, and the estimate is

    the sum over i of (the reward earned in region i) / r_i, over the length of the main trial.

One sample is an independent batch: a stretch of the main trial after a warm-up, or a fixed number
of its cycles. `batches.py` says which, `importance.py` finds Phi, `thresholds.py` finds the R_i,
and `trials.py` runs the tree of trials.
"""
