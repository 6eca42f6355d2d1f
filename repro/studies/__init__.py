"""A paper's tables: how they are declared, read, run, judged and reported."""
