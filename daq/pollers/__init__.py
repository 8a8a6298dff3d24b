"""When to ask which device: the scheduler, each device's state, and retries."""
