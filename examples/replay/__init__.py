"""Runs recorded tracks past fences, through the extension. See docs/replay.md."""
