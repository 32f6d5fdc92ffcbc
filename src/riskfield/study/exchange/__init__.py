"""Runs as tables, for `ask`, `tell`, `export` and `assess`."""
