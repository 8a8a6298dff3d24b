"""Wires the pollers, the alarms, the store, the sinks and the ways in."""
