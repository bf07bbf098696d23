"""One person from frame to frame: prediction, shape, and recovery from a wrong fit."""
