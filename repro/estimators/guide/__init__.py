"""A guide: a fit h to the value function V, the reward that is still to come from each state.

`course.py` says which V a measure needs. `shape.py` gives h its form, and `step.py` reads it in a
kernel. `learning.py` fits it with the kernels of `paths.py`, `sampling.py` samples by it with those
of `particles.py`, and `plane.py` flattens it for RESTART.
"""
