"""The dashboard: pages rendered on the server, the JSON API, and the guard in front of both."""
