"""Steering and learning: `auto` under faults and over days, beside its first revision.

python -m benchmarks.steering [--seeds 301 302] [faults outage days kafka gym]

The pacer was developed on seeds 0 to 3 and 101 to 103. See docs/explanation/auto.md.
"""
