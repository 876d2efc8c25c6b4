"""A client for dmad, on grpcio.

`Agent` is a driver's view of a machine, `Unary` makes single calls with no stream, and
`join_exploration` plays a scenario for `dmad explore`. Messages and constants are in the generated
package `dma.v1`.
"""

from .agent import Agent
from .errors import DmadError, FindingError
from .exploration import Race, join_exploration
from .model import ModelResult, ServiceResult
from .unary import Unary

__all__ = [
    "Agent",
    "DmadError",
    "FindingError",
    "ModelResult",
    "Race",
    "ServiceResult",
    "Unary",
    "join_exploration",
]
