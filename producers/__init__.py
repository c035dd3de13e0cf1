"""All that yields searches: readers, importers, the synthetic market and the replayer."""
