"""The site file: its model, its loading, and the faults that it can have."""
