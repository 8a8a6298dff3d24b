"""How records lie in the SQLite file, and how a damaged one is read."""
