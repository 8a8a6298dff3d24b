"""Computed points: formulas, totals, counts and lethality. No I/O; the time is an argument."""
