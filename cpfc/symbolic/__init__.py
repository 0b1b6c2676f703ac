"""A MIM with its parameters kept as symbols, and the range for which that form is proved."""
