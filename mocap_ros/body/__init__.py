"""Skeletons, body shape, kinematics and their Jacobians."""
