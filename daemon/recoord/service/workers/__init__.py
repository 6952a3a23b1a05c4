"""This package does the controller's slow work on other threads, so that the event loop never waits for it."""
