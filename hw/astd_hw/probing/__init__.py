"""Finding instruments and the settings that they need."""
