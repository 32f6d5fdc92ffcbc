"""Bayesian models of one response, fitted to runs. `base.Surrogate` is their interface."""
