"""Delivers the stored records: one delivery loop, and a folder for each destination."""
