"""The daemon: its loop, its health and its place on the box."""
