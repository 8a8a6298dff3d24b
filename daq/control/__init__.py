"""How a command finds the running service, and talks to it."""
