"""The database: an append-only, hash-chained record, and a few work tables beside it."""
