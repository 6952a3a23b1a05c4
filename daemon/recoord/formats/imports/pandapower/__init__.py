"""From a pandapower network to a network study."""
