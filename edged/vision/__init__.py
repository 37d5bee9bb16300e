"""From the road view to tracks: day or night, a detector for each, one tracker for both."""
