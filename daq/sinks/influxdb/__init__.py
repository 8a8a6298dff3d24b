"""The sink for InfluxDB 1.x, 2.x and 3."""
