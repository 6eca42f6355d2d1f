"""Running an estimator: chunks, seeds, workers, statistics and stopping."""
