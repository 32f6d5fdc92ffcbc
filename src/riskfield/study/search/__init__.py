"""From stored runs to the next runs, or to a reason to stop. `decide` is the place to start."""
