"""What every command needs, whichever package it is in."""
