"""Takes readings from instruments: on which thread, how many, and which of them counts."""
