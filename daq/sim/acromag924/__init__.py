"""A simulated Acromag 924MB."""
