"""Methods, estimates of the spectrum, stopping, and the driver that joins them."""
