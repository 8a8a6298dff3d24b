"""The ways into a running service: commands, HTTP and Modbus."""
