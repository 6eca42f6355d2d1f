"""Tables as people have them: from a file to lines of cells, and from a cell to a number."""
