import argparse

from benchmarks import steering
from benchmarks.steering.environment import gym
from benchmarks.steering.rehearsals import days, faults, outage
from benchmarks.steering.through_kafka import kafka


def main() -> None:
    parts = {part.__name__: part for part in (faults, outage, days, kafka, gym)}
    parser = argparse.ArgumentParser(description=steering.__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, nargs="+", default=[301, 302])
    given = parser.parse_args()
    if unknown := set(given.parts) - parts.keys():
        parser.error(f"{unknown.pop()!r} is not one of {', '.join(parts)}")
    for name in given.parts or parts:
        for line in parts[name](given.seeds):
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
