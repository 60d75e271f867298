"""The repair of a unit with many defects."""
