"""Scenarios: changes that turn one frozen unit into another, read from a catalogue."""
