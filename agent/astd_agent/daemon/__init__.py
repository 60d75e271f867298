"""The agent's loop. One thread decides and stores; instruments, MQTT and commands hand it tasks."""
