"""What the planners have in common: inputs, files, estimates from the fleet, and bounds."""
