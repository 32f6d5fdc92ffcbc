"""Assessing a table, choosing runs, storing them, and the result."""
