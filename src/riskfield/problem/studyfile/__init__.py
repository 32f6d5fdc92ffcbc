"""A study file: its TOML, its keys, and the parts of a problem that they state."""
