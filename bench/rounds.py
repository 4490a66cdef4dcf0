"""Takes turns between the things that are compared, and prints their medians."""

import os
from collections.abc import Callable, Iterable
from statistics import median
from typing import TypeVar

ROUNDS = int(os.environ.get("ROUNDS", "3"))

Figures = dict[str, float]
T = TypeVar("T")


def show(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def compare(title: str, subjects: Iterable[T], measure: Callable[[T], Figures]) -> None:
    """Each figure is followed by its range, and by the first subject's over it."""
    only = os.environ.get("ONLY", "").split()
    runs: dict[T, list[Figures]] = {name: [] for name in subjects if not only or str(name) in only}
    for _ in range(ROUNDS):
        for subject, figures in runs.items():
            figures.append(measure(subject))
    print(f"\n{title}")
    first = next(iter(runs.values()))
    for name in first[0]:
        print(f"  {name}")
        for subject, figures in runs.items():
            values = [run[name] for run in figures]
            line = f"{show(median(values)):>10}  ({show(min(values))} to {show(max(values))})"
            if figures is not first and median(values):
                line = f"{line:<40} {median(run[name] for run in first) / median(values):.3g} x"
            print(f"    {subject!s:<14} {line}", flush=True)
