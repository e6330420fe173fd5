"""A program that keeps one core busy, until it is ended or its standard input is closed."""

import select
import sys

if __name__ == "__main__":
    while not select.select([sys.stdin], [], [], 0)[0]:
        sum(range(100_000))
