"""Importance sampling that learns its own change of measure.

Every measure is the mean reward V(x) that is still to come from a state x. If V were known, jumping
from x to y in proportion to q(x, y) V(y) would have no variance. That is Doob's h-transform, which
Kroese and Nicola (2002) solve on paper for two queues. We fit a function h to V for any chain and
draw by that, which L'Ecuyer and Tuffin (2008) call zero-variance approximation.

A particle carries its importance I, the likelihood ratio times h. In the terms of `Expectation`,
one step earns I x reward / leaving, and multiplies I by onward / leaving. So an exact h keeps I at
1. Where I grows the particle is split, and where it falls the particle plays Russian roulette, as
in the weight windows of neutron transport (CADIS; Wagner and Haghighat 1998). Each of these steps
keeps the mean, so the estimate is unbiased whatever the fit, and a poor fit only costs time.

A poor fit can still look good on a short run, by missing a way to the level and coming out low. So
h is fitted from two different first guesses, and each fit gets a trial run that the estimate does
not use. A fit whose trial is clearly below another's is out, and the cheapest of the rest is taken.
All of this goes by the seed and by counted work.
"""
