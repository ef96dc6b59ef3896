"""Where the table is on a sheet, and what each of its rows and columns holds."""
