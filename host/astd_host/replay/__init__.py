"""Runs a user's own history through the forecast, and says how it would have done."""
