"""Inference algorithms. Nothing here knows a model by name."""
