"""This package keeps the daemon's connections to the broker, and takes the messages on them to the controller."""
