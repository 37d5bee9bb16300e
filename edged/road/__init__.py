"""The road as the site file draws it, and the view of it that the detectors work in."""
