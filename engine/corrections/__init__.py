"""Putting the record right: amendments, decisions, restatement and audit."""
