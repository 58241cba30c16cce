"""A simulated pack and its sensors, for when there is no log."""

from hil.plant.cell import PlantCell
from hil.plant.drive import Conditions, Drive, drive
from hil.plant.sensors import Sensors

__all__ = ["Conditions", "Drive", "PlantCell", "Sensors", "drive"]
