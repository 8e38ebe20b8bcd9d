"""Directed graphs as `{node: successors}`. Every order here is the same from run to run."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from math import gcd
from typing import TypeVar

N = TypeVar("N", bound=Hashable)


def reachable(graph: Mapping[N, Iterable[N]], starts: Iterable[N]) -> set[N]:
    """The starts and everything that they lead to."""
    found = set(starts)
    frontier = list(found)
    while frontier:
        for successor in graph.get(frontier.pop(), ()):
            if successor not in found:
                found.add(successor)
                frontier.append(successor)
    return found


def reverse(graph: Mapping[N, Iterable[N]]) -> dict[N, list[N]]:
    flipped: dict[N, list[N]] = {node: [] for node in graph}
    for node, successors in graph.items():
        for successor in successors:
            flipped[successor].append(node)
    return flipped


def strong_components(graph: Mapping[N, Iterable[N]]) -> list[list[N]]:
    """Strongly connected components, each after all those that it leads to (Kosaraju's method)."""
    position = {node: i for i, node in enumerate(graph)}
    backward = reverse(graph)
    finished: list[N] = []
    seen: set[N] = set()
    for start in reversed(position):
        if start in seen:
            continue
        seen.add(start)
        path: list[tuple[N, Iterator[N]]] = [(start, iter(backward[start]))]
        while path:
            for successor in path[-1][1]:
                if successor not in seen:
                    seen.add(successor)
                    path.append((successor, iter(backward[successor])))
                    break
            else:
                finished.append(path.pop()[0])
    remaining = dict(graph)
    components = []
    for start in reversed(finished):
        if start in remaining:
            members = reachable(remaining, [start]) & remaining.keys()
            components.append(sorted(members, key=position.__getitem__))
            for member in members:
                del remaining[member]
    return components


def connected_components(graph: Mapping[N, Iterable[N]]) -> list[list[N]]:
    """Components when direction is ignored, in the order of their first nodes."""
    backward = reverse(graph)
    position = {node: i for i, node in enumerate(graph)}
    components = strong_components({node: [*graph[node], *backward[node]] for node in graph})
    return sorted(components, key=lambda members: position[members[0]])


def has_cycle(graph: Mapping[N, Iterable[N]], component: list[N]) -> bool:
    return len(component) > 1 or component[0] in graph[component[0]]


def cyclic_classes(graph: Mapping[N, Iterable[N]]) -> list[list[N]]:
    """For a strongly connected graph, the classes that every walk passes through in turn."""
    queue = [next(iter(graph))]
    depth = {queue[0]: 0}
    period = 0
    for node in queue:
        for successor in graph[node]:
            if successor in depth:
                period = gcd(period, depth[node] + 1 - depth[successor])
            else:
                depth[successor] = depth[node] + 1
                queue.append(successor)
    return [[node for node in graph if depth[node] % period == k] for k in range(period)]
