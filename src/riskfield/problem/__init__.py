"""Factors, their dependence, and specs."""
