"""How far each sink has got, and the records that it has yet to be sent."""
