"""Cell loss in a slotted network by exponential twisting (L'Ecuyer and Champoux 2001).

The on/off sources that feed the target node are twisted by theta until the first loss, where theta*
solves (their effective bandwidth) = (the target's rate); see `bandwidth.py`. With L the likelihood
ratio of an A-cycle, the loss ratio is (Eq. 3)

    E_twisted[L x the cells lost in a cycle] / E[the cells that arrive in a cycle].

One sample is a batch of cycles (`pairs.py`), so the interval is that of a ratio of batch means.

We add three things to the paper. A source that chooses among paths has that choice twisted too.
Among hundreds of sources the target is never empty, so a cycle starts when its content rises above
its usual arrivals. Sources that choose a path for each cell get windows (`windows.py`) in place of
cycles, and so do those whose cycles would have weights with no variance.
"""
