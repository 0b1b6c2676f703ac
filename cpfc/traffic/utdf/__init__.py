"""Synchro's Universal Traffic Data Format, version 8, in its combined CSV form."""
