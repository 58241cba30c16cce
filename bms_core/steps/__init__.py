"""The order in which the parts run. Only these modules and `memory` see the whole state."""
