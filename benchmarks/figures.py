"""Medians with their spread, and tables of them."""

import os
import platform
import re
import sqlite3
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass
class Figure:
    samples: list
    unit: str

    @property
    def median(self):
        return statistics.median(self.samples)

    def times_better_than(self, other):
        return self.median / other.median if self.unit.endswith("/s") else other.median / self.median

    def __str__(self):
        low, middle, high = map(rounded, (min(self.samples), self.median, max(self.samples)))
        spread = f" ({low} to {high})" if len(self.samples) > 1 else ""
        return f"{middle}{'' if self.unit.startswith('/') else ' '}{self.unit}{spread}"


def rounded(value):
    """To three significant digits."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = round(psutil.virtual_memory().total / 2**30)
    software = f"Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}"
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, {memory} GiB, {software}"


class Table:
    """Prints Markdown row by row, and remembers which rows missed their target."""

    def __init__(self, *headings):
        self.missed = []
        print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)

    def row(self, *cells, met=True):
        if not met:
            self.missed.append(cells[0])
        print(f"| {' | '.join(map(str, cells))}{'' if met else ' **missed**'} |", flush=True)
