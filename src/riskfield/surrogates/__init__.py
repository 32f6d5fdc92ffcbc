"""Models of one response, fitted to runs. `base` has their protocol."""
