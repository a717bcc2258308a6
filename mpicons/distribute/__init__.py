"""From any source of a graph or of values to what one rank owns."""
