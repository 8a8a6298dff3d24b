"""The commands for links and instruments: finding, checking, reading and writing."""
