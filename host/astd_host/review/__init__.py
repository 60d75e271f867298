"""`astd review`: whether the fleet's warnings and forecasts were right, and what they saved."""
