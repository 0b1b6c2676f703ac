"""Rows by template: a rule is proved once for all bounds, and stamped out for each of its instances."""
