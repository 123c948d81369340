"""Shared utilities: errors, logging, argument validation, safe file I/O and provenance."""
