"""Active learning: where to run next, the audit, and when the goal is met."""
