"""Reliability-based design optimisation: the best design whose risk is under a limit."""
