"""The sink that makes daq a Sparkplug B 3.0 edge node."""
