"""Takes in what the racks send, and what users record on the host."""
