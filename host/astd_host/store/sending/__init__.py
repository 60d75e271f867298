"""What waits to be sent to the racks: commands, requests for missing records, and peers."""
