"""Read tables as people write them.

A file becomes lines of cells (`files`), their header is found (`header`), the lines become one row
for each combination of keys (`layout`), and a cell becomes a number with the digits that it shows
(`numbers`).
"""
