"""Failure rates through sinter, and output distributions of whole programs."""
