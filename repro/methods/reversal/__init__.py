"""Time reversal in open Jackson networks: a path up to the level is, backwards, not rare.

`overflow.py` serves `overflow` and `time_to_overflow`, where no buffer can fill. The other modules
serve `tail`, `loss` and `time_to_overflow` with any buffers, by weighting the reversed paths:
`weighted.py` has the formula, and says which module does what.
"""
