"""Luck et al.: voxels pull a linked body into place like springs."""
