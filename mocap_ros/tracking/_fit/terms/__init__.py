"""The terms of the cost function."""
