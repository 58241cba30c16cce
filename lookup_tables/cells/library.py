"""What each shipped cell is, what of it was measured, and what is borrowed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Listing:
    chemistry: str
    measured: str
    borrowed: str = "nothing"


_ONLY_THE_OCV = "OCV", "resistance, cold"
_ONE_TEMPERATURE = "cold"
LISTINGS = {
    "a123-26650": Listing("lfp", "OCV and drives, -25 to 45 °C"),
    "dmegc-inr18650-26": Listing("nmc", "discharges, pulses and drives, 25 °C", _ONE_TEMPERATURE),
    "hakadi-na-18650": Listing("sodium", "discharges, 22 °C", "quick response, cold"),
    "lg-hg2": Listing("nmc", "pulses and drives, -20 to 40 °C"),
    "lg-m50": Listing("nmc", "discharges, 0 to 45 °C", "quick response, charging"),
    "lg-m50t": Listing("nmc", *_ONLY_THE_OCV),
    "lg-mj1": Listing("nmc", *_ONLY_THE_OCV),
    "lithiumwerks-apr18650m1b": Listing("lfp", *_ONLY_THE_OCV),
    "melasta-slpba842124hv": Listing("lihv", "discharges to 9C, 25 °C", "quick response, cold"),
    "molicel-p28a": Listing("nmc", "OCV and DC resistance", "slow response, cold"),
    "molicel-p42a": Listing("nmc", *_ONLY_THE_OCV),
    "molicel-p45b": Listing("nca", "capacity and a slow charge", "resistance, cold"),
    "nissan-leaf": Listing("lmo", "pulses, 10 to 40 °C"),
    "panasonic-18650pf": Listing("nca", "pulses and drives, -20 to 25 °C"),
    "samsung-40t": Listing("nmc", *_ONLY_THE_OCV),
    "sony-us26650ftc1": Listing("lfp", *_ONLY_THE_OCV),
    "sony-vtc6": Listing("nmc", *_ONLY_THE_OCV),
    "spark-ev": Listing("nmc", "a car's drives, -6 and 23 °C"),
    "study-d": Listing("–", "nothing", "a study's formulas"),
}
