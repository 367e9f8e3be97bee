"""Saved cleaners and steps: writing, reading, formats."""
