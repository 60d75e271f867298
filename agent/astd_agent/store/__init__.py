"""The agent's SQLite file: its history, its memory across restarts, and its queue for the host."""
