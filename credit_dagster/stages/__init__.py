"""Credit's own steps, each a function from tables to tables."""
