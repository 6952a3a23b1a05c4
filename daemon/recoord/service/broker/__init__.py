"""The daemon's connections to the broker, and what becomes of the messages that arrive on them."""
