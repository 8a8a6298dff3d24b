"""`daq demo`: a simulated plant, with the real service."""
