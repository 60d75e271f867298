"""Keeps the store quick and small, and copies it."""
