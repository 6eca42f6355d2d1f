"""Measurements that the docs quote. Each module is run with `python -m`."""
