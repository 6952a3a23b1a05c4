"""Studies, and the settings that go with them."""
