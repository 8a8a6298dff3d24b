"""The settings that an instrument holds: how a profile declares them, and what a file changes."""
