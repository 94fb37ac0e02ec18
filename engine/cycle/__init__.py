"""Takes each index through its days."""
