"""The maintenance and repair shop."""
