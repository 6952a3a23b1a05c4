"""The state that outlasts a restart, as values for the journal. The journal itself is in `service`."""
