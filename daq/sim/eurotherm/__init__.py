"""A simulated Eurotherm recorder."""
