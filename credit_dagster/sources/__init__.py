"""FRED, Yahoo, uploaded extracts and the simulated market, as tidy frames."""
