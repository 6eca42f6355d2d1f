"""A folder for each method. Its `estimator.py` reads the problem and prepares a sampler."""
