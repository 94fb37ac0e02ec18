"""Servers that the daemon polls for settlement files."""
