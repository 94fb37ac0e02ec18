"""What programs read: JSON and CSV, health and metrics."""
