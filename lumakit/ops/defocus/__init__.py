"""Lens blur from depth."""
