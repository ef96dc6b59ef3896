"""Text to values: a file's sheets, and what one cell says as a number, a date, a unit, a field or a name."""
