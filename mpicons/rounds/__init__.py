"""Rounds on a distributed graph: the exchange, max-consensus, and tasks made of rounds."""
