"""This package models a distribution network, and derives the relays' zones and currents in any state of it."""
