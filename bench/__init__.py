"""The benchmark: each piece of work is timed beside its yardstick. Run `python -m bench`."""
