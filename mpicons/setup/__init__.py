"""From any source of a graph to the block that one rank works on."""
