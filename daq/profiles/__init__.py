"""The contract for an instrument, and a folder for each one. No I/O."""
