"""Thin commands over the library's functions."""
