"""Reasons not to trust an estimate, and notes on what it takes to be so."""
