"""Few true runs, with the surrogate of an earlier revision or a cheap model as prior mean."""
