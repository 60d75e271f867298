"""What an engineer sees of the fleet, shared by the command line and the pages."""
