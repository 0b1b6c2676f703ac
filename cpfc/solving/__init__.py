"""Optimises a program, and replays what the solver finds through the true rules. It knows no syntax."""
