"""Downloads and files, to the raw tables."""
