"""Reads market data files and takes them into the store."""
