"""The asyncio shell around the controller: MQTT, HTTP, metrics, journal and systemd."""
