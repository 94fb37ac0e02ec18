"""The operations console, the HTTP API and the feed."""
