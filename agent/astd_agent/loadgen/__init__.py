"""Publishes the messages of many made-up racks, to try a broker and a host under load."""
