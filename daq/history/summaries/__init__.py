"""Summaries beside the packed readings, so that a long period need not be unpacked."""
