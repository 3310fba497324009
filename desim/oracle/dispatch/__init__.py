"""Optimal dispatch with load shedding, for any state of a grid."""

from desim.oracle.dispatch.dispatcher import Dispatcher, dispatcher_for
from desim.oracle.dispatch.intact_optimum import optimal
from desim.oracle.dispatch.plan import Plan

__all__ = ["Dispatcher", "Plan", "dispatcher_for", "optimal"]
