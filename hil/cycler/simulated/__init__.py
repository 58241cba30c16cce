"""A station with no hardware: simulated instruments, wired to the plant."""

from hil.cycler.simulated.bench import SimulatedBench, station_for

__all__ = ["SimulatedBench", "station_for"]
