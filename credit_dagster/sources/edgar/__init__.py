"""The SEC's EDGAR: its client, and its replies as statements, share counts and notices."""
