"""The simulated market, and the inbox that the demo makes of it."""
