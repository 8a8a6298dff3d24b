"""Keeps the records: commits, packs and prunes them, and remembers how far each sink has got."""
