"""A formula as a graph of NumPy calls, and its evaluation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .series import Series


@dataclass(frozen=True, eq=False)
class Node:
    """A call on other nodes, or with no arguments a number or a variable's name."""

    action: Any
    arguments: tuple["Node", ...] = ()
    variables: frozenset[str] = frozenset()
    series: tuple[str, Series] | None = None  # with its name, if the call looks one up


def call(function: Callable, *arguments: Node) -> Node:
    return Node(function, arguments, frozenset().union(*(a.variables for a in arguments)))


def fold(function: Callable, arguments: list[Node]) -> Node:
    return reduce(lambda left, right: call(function, left, right), arguments)


def depth_first(root: Node) -> list[Node]:
    """Each node once, after its arguments. Depth first, so that few results are alive at a time."""
    done: dict[Node, None] = {}
    stack = [root]
    while stack:
        waiting = next((a for a in stack[-1].arguments if a not in done), None)
        if waiting is None:
            done[stack.pop()] = None
        else:
            stack.append(waiting)
    return list(done)


def bind(root: Node, values: Mapping[str, Any]) -> Callable[[Any], Any]:
    """A function of t, given the other variables. What is steady is worked out now."""
    order = depth_first(root)
    last_use = {argument: node for node in order for argument in node.arguments}
    moving = [node for node in order if "t" in node.variables]
    kept = {a for node in moving for a in node.arguments if "t" not in a.variables}

    def run(nodes: list[Node], known: dict[Node, Any], values: Mapping[str, Any]) -> dict:
        with np.errstate(all="ignore"):
            for node in nodes:
                if node.arguments:
                    result = node.action(*(known[a] for a in node.arguments))
                else:
                    result = values.get(node.action, node.action)
                known[node] = np.asarray(result, None if node is root else float)
                for argument in node.arguments:
                    if last_use[argument] is node and argument not in kept:
                        known.pop(argument, None)
        return known

    steady = run([node for node in order if "t" not in node.variables], {}, values)
    return lambda t: run(moving, dict(steady), {"t": t})[root]
