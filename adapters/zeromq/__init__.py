"""ZeroMQ links: the wire formats, and both ends of each."""
