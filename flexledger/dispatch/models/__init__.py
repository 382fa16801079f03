from flexledger.dispatch.models.availability import ProvingTest, Unavailability, UnitStop
from flexledger.dispatch.models.instructions import DispatchRequest, Instruction, OperatorKey
from flexledger.dispatch.models.signals import Attempt, Channel, Method, Signal

__all__ = [
    "Attempt",
    "Channel",
    "DispatchRequest",
    "Instruction",
    "Method",
    "OperatorKey",
    "ProvingTest",
    "Signal",
    "Unavailability",
    "UnitStop",
]
