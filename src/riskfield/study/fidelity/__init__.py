"""Runs of earlier revisions and of a cheap model, as prior means for today's surrogates."""
