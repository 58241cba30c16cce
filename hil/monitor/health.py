"""What an owner may ask of a running board, or tell it."""

import struct
from dataclasses import dataclass

from firmware.protocol import FORGET, HEALTH, SET_SOC
from hil.link import Link, LinkError
from hil.replay.samples import soc_mpct


@dataclass(frozen=True)
class Health:
    soc_mpct: int
    capacity_mpct: int
    resistance_mpct: int
    charged_kwh: int
    discharged_kwh: int
    capacity_sigma_mpct: int
    charged_mwh: int  # these two roll over at 1,000 kWh
    discharged_mwh: int
    cycles_milli: int

    def totals(self) -> str:
        charged, discharged = (
            f"{kwh + mwh % 1_000_000 / 1e6:.3f} kWh"
            for kwh, mwh in (
                (self.charged_kwh, self.charged_mwh),
                (self.discharged_kwh, self.discharged_mwh),
            )
        )
        return f"{charged} in, {discharged} out, {self.cycles_milli / 1000:.1f} cycles"

    def __str__(self) -> str:
        return (
            f"SOC {self.soc_mpct / 1000:.1f} %, capacity {self.capacity_mpct / 1000:.0f} ± "
            f"{self.capacity_sigma_mpct / 1000:.0f} %, resistance "
            f"{self.resistance_mpct / 1000:.0f} %. In its life: {self.totals()}."
        )


def read_health(link: Link) -> Health:
    return _ask(link, HEALTH)


def set_soc(link: Link, soc_pct: float) -> Health:
    """The board goes on from this SOC, unless its voltage then contradicts it."""
    return _ask(link, SET_SOC, struct.pack("<i", soc_mpct(soc_pct)))


def forget(link: Link) -> Health:
    """Clear what the board has learned. Its SOC and its lifetime totals stay."""
    return _ask(link, FORGET)


def _ask(link: Link, kind: int, payload: bytes = b"") -> Health:
    if not link.hello().is_revised:
        raise LinkError(f"{link.port}: its firmware is older, or not ours. Run `bms flash`.")
    return Health(*struct.unpack_from("<9i", link.request(kind, payload)))
