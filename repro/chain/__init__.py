"""A continuous-time Markov chain with a reward and a stopping rule: all that a general method sees.

`transitions.py` describes how the state changes, `reward.py` what is asked, and `hints.py` what a
model may know beyond that. `chain.py` puts the three together. Kernels read a chain as the arrays
of `table.py`, and `crude.py` simulates it as it is. `commands.py` compiles a written chain, whose
language is in `expressions/`, and `marginals/` examines it far from its usual states.
"""
