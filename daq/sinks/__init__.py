"""Delivery of the stored scans and events to InfluxDB and MQTT."""
