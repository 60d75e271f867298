"""Packs the readings of a finished hour into a few bytes each, without loss."""
