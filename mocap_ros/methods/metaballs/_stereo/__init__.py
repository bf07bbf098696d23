"""Dense stereo from two or three close cameras: `surface` calls `matching`; `patches` and `tracking` use its result."""
