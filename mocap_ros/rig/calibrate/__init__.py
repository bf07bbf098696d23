"""Calibration from footage of a board: detection, lenses, placement, bundle adjustment and the floor."""
