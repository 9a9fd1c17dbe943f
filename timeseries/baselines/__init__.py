"""What sites would have drawn without an event, and how far that can be trusted.

docs/reference/methods/baselines.md describes each method.
"""

from timeseries.baselines.methods import Caveat, Method, Verdict

__all__ = ["Caveat", "Method", "Verdict"]
