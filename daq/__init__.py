"""Modbus data acquisition and historian."""
