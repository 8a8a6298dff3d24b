"""Which register holds what: the recorder's map, and the plain one that a user lays out."""
