"""The default tracker, and the interface that every tracker shares."""
