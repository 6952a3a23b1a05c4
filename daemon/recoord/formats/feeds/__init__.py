"""This package turns what control centres send in their own formats into positions and loads. See docs/feeds.md."""
