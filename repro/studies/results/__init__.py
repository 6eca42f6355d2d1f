"""Running tables, and keeping and finding what they gave."""
