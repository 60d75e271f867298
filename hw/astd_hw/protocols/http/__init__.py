"""Pages on a web server, and the ways of logging in to one."""
