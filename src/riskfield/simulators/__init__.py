"""Runs the user's simulator at a point, here or on a cluster, and reads its responses."""
