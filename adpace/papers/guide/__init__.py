"""The Field Guide's experiments: its own model of a campaign, and its pacers in full auctions."""
