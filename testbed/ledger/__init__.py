"""A plain reference ledger, random cases to hold the real one to it, and a run to steer."""
