"""A paper's tables: how they are declared, filled in, and judged against print."""
