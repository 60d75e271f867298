"""The exchange fund of spare instruments."""
