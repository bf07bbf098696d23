"""Fua et al., "Markerless Full Body Shape and Motion Capture from Video Sequences": soft objects fitted to stereo."""
