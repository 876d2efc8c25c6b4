"""A dmad agent on grpcio. Run generate.py first."""

from .agent import Agent
from .errors import DmadError, FindingError
from .exploration import Race, join_exploration
from .unary import Unary

__all__ = ["Agent", "DmadError", "FindingError", "Race", "Unary", "join_exploration"]
