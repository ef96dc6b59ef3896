"""The loan book: its value on a day, its history, its movements since each close, and its loss distribution."""
