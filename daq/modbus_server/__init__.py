"""daq as a Modbus slave: its maps, pushed points and talk-through."""
