"""A rehearsal on a synthetic market."""
