"""What can be made to go wrong in a campaign. docs/testing.md lists each kind."""

from hil.faults.kinds import Fault, parse_fault
from hil.faults.line import FaultyLine
from hil.faults.sensors import FaultySensors

__all__ = ["Fault", "FaultyLine", "FaultySensors", "parse_fault"]
