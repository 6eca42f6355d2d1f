"""A weighted ensemble, which needs no guess of the way to the level.

With P the chain's jump matrix, the law after k jumps is p_k = p_0 P^k. The ensemble is a sparse
random vector w_k with E[w_k] = p_k: a few hundred particles, each a state with a weight. A step

1. applies every transition to every particle exactly, and merges equal states, which gives w P. So
   a transition is taken at once however small its rate is;
2. gives each state x the importance I(x) = the sum over the features f of
   a_f / (m_f(f(x)) + epsilon). The features are the count, the sum of the state variables, and each
   variable. The first two are taken apart for each pattern of modes. m_f is the histogram of the
   weights, a_f a fixed share, and epsilon a mass far below the estimate. So each value of each
   feature gets about the same number of particles, down to a mass that cannot matter;
3. keeps the states whose weight x importance is large, and merges the others into groups of like
   importance. One member survives, in proportion to its weight, and takes the group's weight.

Step 3 keeps the mean of every weight, and the total exactly. This is the weighted ensemble of Huber
and Kim (1996), with the exact step of Lim and Weare's (2017) fast randomized iteration. With more
particles than states it is the power method, and has no variance.

A path that stops is put back at the start, so every measure is a ratio of two long-run sums over
the steps. One sample is an independent ensemble, summed after a warm-up. For a horizon the chain is
uniformised instead, and the weights are multiplied by the chance that the step comes in time.

`step.py` has the kernel and `population.py` runs it. `relaxation.py` finds the warm-up,
`sampling.py` says what one sample is, and `opinion.py` checks another method's estimate.
"""
