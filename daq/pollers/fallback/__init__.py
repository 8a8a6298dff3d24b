"""A second way to an instrument: testing it, changing over to it, and coming back."""
