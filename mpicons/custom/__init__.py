"""Custom methods: those written against `mpicons.Method`, by a user or as a baseline."""
