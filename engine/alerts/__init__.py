"""Trouble that staff must hear of."""
