"""The method in reverse (Section 6): what an existing MIM means, whether it is right, and what can go."""
