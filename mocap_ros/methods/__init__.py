"""The five published trackers."""
