"""Mixing in a user's own loop: single exchanges with neighbours, with no certificate."""
