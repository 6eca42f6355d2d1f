"""What users ask: one answer by any method, a size, a sweep, a summary or a comparison."""
