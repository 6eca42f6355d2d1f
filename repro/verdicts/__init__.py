"""Judging a table: its printed cells by `published`, and every figure of ours by `holds`."""
