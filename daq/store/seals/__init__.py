"""Hashes that chain the stored records, so that a later change to them shows."""
