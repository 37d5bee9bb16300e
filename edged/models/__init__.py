"""The trained models that ship with edged, and the plain JSON in which any model is kept."""
