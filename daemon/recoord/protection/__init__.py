"""The model of protection: devices and their settings, the cases that they serve, and the checker that judges them."""
