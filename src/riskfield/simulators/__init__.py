"""The outside world: a point in, responses out."""
