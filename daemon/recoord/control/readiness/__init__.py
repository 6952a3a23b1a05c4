"""The states that a switching may lead to next, and what they ask of the settings."""
