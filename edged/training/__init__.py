"""Training the learned parts of the night detector. Nothing here is needed to count."""
