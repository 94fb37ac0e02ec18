"""Publications, the files made of them, and the transports that deliver those."""
