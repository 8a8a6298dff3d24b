"""The wire: frames, transports, and matching a reply to its request. It knows no point."""
