"""Calibration, motion, video and bag files."""
