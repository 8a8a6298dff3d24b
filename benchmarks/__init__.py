"""Measurements of the running service, beside its peers."""
