from flexledger.dispatch.models.availability import ProvingTest, Unavailability, UnitStop
from flexledger.dispatch.models.imported import ImportedDispatch
from flexledger.dispatch.models.instructions import DispatchRequest, Instruction, OperatorKey
from flexledger.dispatch.models.signals import Attempt, Channel, Method, Signal
