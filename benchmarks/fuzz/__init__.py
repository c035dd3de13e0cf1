"""A differential fuzzer: the compiled scanners must give what the careful path gives.

python -m benchmarks.fuzz [ROUNDS [FIRST_SEED]]
"""
