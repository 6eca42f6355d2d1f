"""What is asked: a network, a measure on it, and the files that describe both."""
