"""The maths of the forecast: no input, no output and no clock."""
