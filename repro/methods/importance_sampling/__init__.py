"""Importance sampling with a change of measure that is given as other rates.

Where a transition has the rate q and the tilted rate r, and Q and R are their sums over the
transitions, a step takes it with the probability r / R. The likelihood ratio L is then multiplied
by (q / Q) / (r / R). Before a horizon the time of the step is drawn at the rate R too, and the
factor is (q / r) exp((R - Q) x time).

A sample is L if the path reaches the level, and else 0. For a tail the path goes on from there at
the true rates until its cycle ends, and the sample is L x its time at the level or above. A tail
and a mean time are divided by the time of an independent crude cycle (Goyal, Shahabuddin,
Heidelberger, Nicola and Glynn 1992).
"""
