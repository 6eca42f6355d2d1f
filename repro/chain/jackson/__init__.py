"""The fast path for Jackson networks, which gives the same digits as the general one.

In a Jackson network each transition moves one customer from a source to a destination, and has a
second branch only for a destination that is full. `step.py` recognises such a chain from its
transitions, and takes a step without branching. The rest builds on that: `box.py` lists the states
for the exact solver, and `links.py` looks one step ahead for a value function. Each is a second
copy of a general job, and is kept for its speed, which the benchmark `copies` measures.
"""
