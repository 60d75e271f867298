"""Simulated instruments, for trying ASTD with no hardware and for its own tests."""
