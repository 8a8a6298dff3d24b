"""Turns scans into alarm events. It does no I/O, and takes the time as an argument."""
