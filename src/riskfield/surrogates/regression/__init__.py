"""Sparse Bayesian regression, for responses of many factors."""
