"""What a written chain does far from its usual states, where no run or box has been.

The marginal chain of a variable is a chain in that variable alone, whose rates are averaged over
the other variables. It is solved at once, and shows a second well, a barrier, an outward drift, a
rare long jump, a large reward and the variable's own relaxation time. It is exact for a variable
that is independent of the others. Further marginal chains follow sums of variables, since a well
may need several of them to be high together.

`ladder.py` collects the rates by the steps of `walker.py`, and `marginal.py` solves one marginal
chain. `conditions.py` finds the rare states in which an expression changes its form, and
`invariants.py` the slow combinations of fast variables. `surveying.py` puts these together, and
`survey.py` says what they all mean for a warm-up, for a truncation and for stability. A network
needs none of this, since its rates do not change beyond its servers and its capacities.
"""
