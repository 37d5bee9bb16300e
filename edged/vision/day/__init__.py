"""Vehicles by day."""
