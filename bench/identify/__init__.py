"""Models that are learned from healthy logs: reading those, the model file, and its methods."""
