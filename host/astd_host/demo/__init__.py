"""`astd demo`: real agents, collector and dashboard, on simulated racks. All of it stays on loopback."""
