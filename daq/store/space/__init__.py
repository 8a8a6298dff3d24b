"""How much room the history takes, how much it has left, and how it may be given less."""
