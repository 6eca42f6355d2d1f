"""Model files: from bytes to text, from text to tables, and from tables to a problem."""
