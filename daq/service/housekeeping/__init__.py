"""What the service watches and records about itself."""
