"""The largest set of positions of which no two are correlated (Gradoni et al., section 2)."""

import time
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from stirwell.api import Figure, Figures, Measurement, Method, Seconds, Settings, Values, hookimpl
from stirwell_plugins.analysis.correlation_matrix import correlation_matrix, observations
from stirwell_plugins.analysis.figures import BAND
from stirwell_plugins.analysis.multivariate import matrix_threshold

__all__ = ["largest_clique"]


class Options(Settings):
    threshold: float | None = Field(
        default=None, gt=0, lt=1, description="the largest correlation allowed; by default (9)"
    )
    time_limit_s: Seconds = Field(5.0, alias="time_limit", description="for the search; 5 s")


def largest_clique(uncorrelated: Values, time_limit_s: float = 5.0) -> tuple[list[int], bool]:
    """Find the largest clique in a symmetric N × N table of booleans: its indices, and whether that is proven.

    This is branch and bound on a colouring (Tomita and Seki 2003). Sets are the bits of integers. networkx's search
    cannot be given a time limit.
    """
    deadline = time.monotonic() + time_limit_s
    rows = (np.packbits(row, bitorder="little").tobytes() for row in uncorrelated)
    neighbours = [int.from_bytes(row, "little") & ~(1 << n) for n, row in enumerate(rows)]
    all_vertices = (1 << len(neighbours)) - 1
    best = max((_greedy(neighbours, start) for start in range(min(16, len(neighbours)))), key=len)
    chosen: list[int] = []
    # For each depth: the candidates, and those still to try with their colours, the highest colour last.
    stack = [(all_vertices, list(_coloured(neighbours, all_vertices)))]
    while stack and time.monotonic() < deadline:
        candidates, order = stack[-1]
        if not order or len(chosen) + order[-1][1] <= len(best):
            stack.pop()
            if chosen:
                chosen.pop()
            continue
        vertex, _ = order.pop()
        stack[-1] = candidates & ~(1 << vertex), order
        chosen.append(vertex)
        if len(chosen) > len(best):
            best = chosen.copy()
        rest = candidates & neighbours[vertex]
        promising = [
            (other, colour) for other, colour in _coloured(neighbours, rest) if len(chosen) + colour > len(best)
        ]
        stack.append((rest, promising))
    return sorted(best), not stack


def _greedy(neighbours: list[int], start: int) -> list[int]:
    """A clique that is quick to find: from `start` upward, and then from the lowest vertex, take each that fits."""
    clique = [start]
    candidates = neighbours[start]
    while candidates:
        from_start = candidates >> start << start
        vertex = _lowest(from_start or candidates)
        clique.append(vertex)
        candidates &= neighbours[vertex]
    return clique


def _coloured(neighbours: list[int], candidates: int) -> Iterator[tuple[int, int]]:
    """Each vertex with its colour, rising from 1. A clique holds each colour once at most."""
    colour = 0
    while candidates:
        colour += 1
        free = candidates
        while free:
            vertex = _lowest(free)
            yield vertex, colour
            candidates &= ~(1 << vertex)
            free &= ~(neighbours[vertex] | 1 << vertex)


def _lowest(bits: int) -> int:
    """The index of the lowest bit that is set."""
    return (bits & -bits).bit_length() - 1


def analyze(measurement: Measurement, options: Options) -> Figures:
    threshold = options.threshold or matrix_threshold(measurement.positions)
    uncorrelated = np.ones((measurement.positions, measurement.positions), bool)
    fewest_frequencies = np.inf
    for band in measurement.bands:
        sweeps = observations(measurement, band)
        correlation = correlation_matrix(sweeps)
        fewest_frequencies = min(fewest_frequencies, sweeps.shape[1])
        uncorrelated &= (abs(correlation) if measurement.has_phase else correlation) <= threshold
    members, proven = largest_clique(uncorrelated & uncorrelated.T, options.time_limit_s)
    notes = []
    if not proven:
        notes.append("the time ran out, so a larger set may exist.")
    if fewest_frequencies * threshold**2 < 6:
        notes.append("with so few frequencies, many pairs seem correlated by chance.")
    return {
        "size": [len(members)] * len(measurement.bands),
        "proven": proven,
        "threshold": threshold,
        "positions": np.add(members, 1),
        "angles_deg": None if measurement.angles_deg is None else measurement.angles_deg[members],
        "notes": notes,
    }


_FIGURES = {
    "size": Figure("largest uncorrelated set, in all bands", "", BAND, "count"),
    "proven": Figure("proven to be the largest", "", (), "headline"),
    "threshold": Figure("the largest correlation within it"),
    "positions": Figure("its positions, from 1"),
    "angles_deg": Figure("their angles, which the plan file can follow", "°"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "the largest set of mutually uncorrelated positions"
    return [
        Method(
            "max-clique", summary, analyze, Options, _FIGURES, fewest_positions=5, by_default=False, builds_matrix=True
        )
    ]
