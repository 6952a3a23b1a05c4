"""This package reads and checks studies, and the files of settings that go with them."""
