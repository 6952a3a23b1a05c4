"""The alarms that stand, ranked by their danger, each with advice on what to do."""
