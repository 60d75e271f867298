"""Turns the bytes of a reply into a value or a refusal. No I/O."""
