"""Reads and checks the config file."""

from daq.config.loader import load_config, load_data_dir
from daq.config.root import Config

__all__ = ["Config", "load_config", "load_data_dir"]
