"""The rules that a steering run publishes for ad servers."""
