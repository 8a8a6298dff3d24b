"""Home Assistant's MQTT discovery, for an MQTT sink that has it turned on."""
