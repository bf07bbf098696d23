"""Cameras, the capture volume, synchronisation and calibration."""
