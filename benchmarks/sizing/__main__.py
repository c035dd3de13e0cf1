"""What the busiest minute of a billion-search day costs each agent, on one core and with no Kafka.

python -m benchmarks.sizing
"""

import pyarrow as pa

from benchmarks.sizing import shadow, steering


def main() -> None:
    pa.set_cpu_count(1)
    for mode in (shadow, steering):
        for line in mode.tables():
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
