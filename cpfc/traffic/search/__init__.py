"""Searches for a plan by simulating many at a time. Each is seeded, and stops after so much work, not time."""
