"""A write's whole way, whoever asks for it: check, audit, send and read back."""
