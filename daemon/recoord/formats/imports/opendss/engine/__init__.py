"""Has OpenDSS's engine build and solve the circuit, in a process of its own, and reads the result."""
