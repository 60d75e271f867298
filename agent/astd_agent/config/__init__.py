"""The agent's configuration file. docs/configuration.md explains each key."""
