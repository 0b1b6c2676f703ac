"""Text to a checked CPF, and its direct evaluation."""
