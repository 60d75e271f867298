"""What the agent decides about each asset from its readings. Nothing here does I/O or reads a clock."""
