from flexledger.dispatch.events import availability, instructions, signals
from flexledger.dispatch.events.availability import UnavailabilityRecorded
from flexledger.dispatch.events.instructions import InstructionRecorded

__all__ = ["InstructionRecorded", "UnavailabilityRecorded", "availability", "instructions", "signals"]
