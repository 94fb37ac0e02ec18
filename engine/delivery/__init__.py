"""The outbox, and getting what is in it to each destination."""
