"""Whole calls: the driver, the certificate, the stop, and checkpoints."""
