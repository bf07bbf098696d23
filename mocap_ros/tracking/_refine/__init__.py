"""The second pass of `--refine`."""
