"""Training on arrays of an encoder's vectors: what it costs, and which optimizer suits it."""
