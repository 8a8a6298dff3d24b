"""What is allowed in a config, but probably not what its author meant."""
