"""Measures and pictures of how well a run went."""
