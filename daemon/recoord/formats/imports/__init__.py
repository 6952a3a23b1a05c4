"""Other tools' networks, as studies."""
