"""Comparison with ground truth, and the report."""
