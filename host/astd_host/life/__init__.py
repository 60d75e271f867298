"""An asset's life from its parts list, as a series system."""
