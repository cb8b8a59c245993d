"""Which engine solves the real-time problem."""

from controller.dispatch.fast import FastEngine
from controller.dispatch.problem import Engine


def engine_for(name: str) -> Engine:
    if name == "fast":
        return FastEngine()
    from controller.dispatch.reference_lp import LpEngine  # cvxpy takes a second to import.

    return LpEngine()
