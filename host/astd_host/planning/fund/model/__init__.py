"""The mathematics alone: no input, no output and no clock."""
