"""Frames with their capture times, from files and cameras."""
