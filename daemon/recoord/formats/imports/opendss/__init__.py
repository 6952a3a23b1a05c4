"""From an OpenDSS script to a network study."""
