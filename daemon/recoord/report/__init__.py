"""Tables, plots, the report and the live page."""
