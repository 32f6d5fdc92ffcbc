"""Measurements of riskfield. Run each as `python -m benchmarks.NAME`."""
