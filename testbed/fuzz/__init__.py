"""Differential fuzzers: the compiled scanners must give what the careful path gives."""
