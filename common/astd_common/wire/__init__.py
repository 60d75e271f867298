"""What racks and the host say to each other over MQTT, defined once for both ends."""
