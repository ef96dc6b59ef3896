"""The morning report: static HTML that opens from disk with no network."""
