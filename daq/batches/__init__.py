"""Loads and their verdicts."""
