"""The estimators, one a file. Each meets `protocol.Estimator`, as a user's own does."""
