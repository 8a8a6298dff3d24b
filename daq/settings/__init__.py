"""The sections of the config file. `daq.config` reads the file and puts them together."""
