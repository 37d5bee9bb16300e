"""Trains the box detector, the road-view CNN and the two classifiers. Counting needs none of it."""
