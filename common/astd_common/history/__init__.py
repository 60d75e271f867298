"""Reads a file of past readings, whatever program saved it. It needs no library that a rack lacks."""
