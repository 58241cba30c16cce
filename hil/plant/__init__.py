"""A simulated pack and its sensors, for when there is no log."""

from hil.plant.cell import PlantCell
from hil.plant.drive import Conditions, Drive, drive
from hil.plant.driving_range import Range, driving_range
from hil.plant.sensors import Sensors

__all__ = ["Conditions", "Drive", "PlantCell", "Range", "Sensors", "drive", "driving_range"]
