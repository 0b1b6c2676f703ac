"""The objects that users hold. The command line is a thin layer on them."""
