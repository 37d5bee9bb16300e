"""Vehicles by night."""
