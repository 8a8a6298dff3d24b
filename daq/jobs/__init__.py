"""Jobs: when one is due, what it does, and what stops it. `daq.service.jobs` runs them."""
