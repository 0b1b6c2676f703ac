"""One rule, proved once for all bounds, and then written out for many instances with array operations."""
