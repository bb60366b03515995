"""Presets and pipelines: YAML files to validated settings."""
