"""An approximation h of the value function V: the reward that is still to come from each state.

With q(x, y) the rate from x to y, q(x) their sum, c(x) the reward rate, and d(x) the rate at which
a path is ended without a jump, V solves

    (q(x) + d(x)) V(x) = c(x) + the sum over y of q(x, y) V(y).

`regeneration.py` says which c and d a measure needs. `basis.py` gives h its form, `expectation.py`
works out both sides of the equation for h, and `learning.py` fits h with the kernels of `paths.py`.
`guided` samples by h, and RESTART takes its importance function from it.
"""
