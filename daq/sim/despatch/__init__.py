"""A simulated Despatch Protocol Plus, with its oven."""
