"""Calibration from a person who walks through the rig. `solve.py` has the steps in their order."""
