"""States in time order: histories of outages, and the losses of load that they cause."""

from torchrel.states.chronology.history import History, draw_history
from torchrel.states.chronology.process import OutageProcess, outage_process

__all__ = ["History", "OutageProcess", "draw_history", "outage_process"]
