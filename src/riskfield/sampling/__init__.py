"""Where to run next, and when to stop."""
