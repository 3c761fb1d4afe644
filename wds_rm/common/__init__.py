"""Errors, safe file writing and array types that every layer uses."""
