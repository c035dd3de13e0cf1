"""What the busiest minute of a billion-search day costs each agent."""
