"""Which unit of a group to prepare first."""
