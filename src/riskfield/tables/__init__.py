"""Reads a table of runs, from a file or a data frame, as columns of numbers."""
