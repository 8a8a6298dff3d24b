"""Barcode readers and the like: from bytes on a port to texts."""
