"""This package finds the states that one switching leads to, and what they ask of the relays."""
