"""Puts the HTML pages together: the coordination report, and the live page of the daemon."""
