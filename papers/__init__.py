"""One module a paper. Each defines `PAPER`, as a study of your own does."""
