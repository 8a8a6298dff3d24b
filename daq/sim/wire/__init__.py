"""Puts simulated instruments on a socket or a pseudo-terminal."""
