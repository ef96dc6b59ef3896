"""SQL models, and the contract of every table."""
