"""The embedded history, and the sinks' cursors into it."""
