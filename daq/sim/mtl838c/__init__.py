"""A simulated MTL838C."""
