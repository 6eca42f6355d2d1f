"""Showing results. A table is laid out once, as a `Sheet`, and each format renders that."""
