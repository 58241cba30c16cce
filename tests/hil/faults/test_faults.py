"""Each fault that can be declared has its effect."""

import numpy as np
import pytest

from hil.campaign import load_campaign
from hil.campaign.sources import stretches
from hil.faults import Fault, FaultySensors
from hil.faults.kinds import CELL_KINDS
from lookup_tables.logs import Log


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        ("offset", {"amount": 0.5}, [0, 1, 3, 4, 5, 5]),
        ("gain", {"share": 1}, [0, 1, 4, 6, 8, 5]),
        ("quantisation", {"amount": 1.25}, [0, 1, 2.5, 2.5, 5, 5]),
        ("stuck", {}, [0, 1, 2, 2, 2, 5]),
        ("dropout", {}, [0, 1, 0, 0, 0, 5]),
        ("delay", {"delay_s": 2}, [0, 1, 0, 1, 2, 5]),
    ],
)
@pytest.mark.parametrize("stretch", [1, 4, 6])
def test_each_sensor_fault_by_hand(kind, values, expected, stretch):
    log = Log("", *[np.arange(6.0)] * 4)
    sensors = FaultySensors([Fault(kind, values | {"from_s": 2, "for_s": 3}, "current")], 2, 1, 0)
    parts = [sensors.read(log[it : it + stretch]) for it in range(0, 6, stretch)]
    assert [it for part in parts for it in part.current_a] == expected


def test_a_sensor_fault_with_no_effect_is_an_error():
    sensors = FaultySensors([Fault("new", {"from_s": 0, "for_s": 1}, "current")], 2, 1, 0)
    with pytest.raises(NotImplementedError, match="new is declared"):
        sensors.read(Log("", *[np.arange(6.0)] * 4))


@pytest.mark.parametrize("kind", CELL_KINDS)
def test_each_fault_of_the_cell_changes_what_is_simulated(kind, tmp_path):
    """Each key that needs a value gets 50 s, or else three quarters of its range."""
    keys = [
        f"{key} = {50 if key.endswith('_s') else (low + 3 * high) / 4}"
        for key, (low, high, *_) in CELL_KINDS[kind].items()
    ]
    (tmp_path / "a.toml").write_text(
        f'[faults]\nit = {{ kind = "{kind}", {", ".join(keys)} }}\n'
        '[[matrix]]\nname = "a"\npack = "2s"\nduration_s = 200\nfaults = ["none", "it"]\n'
    )
    without, with_it = (
        np.concatenate([stretch.log.voltage_v for stretch in stretches(case, dict)])
        for case in load_campaign(tmp_path / "a.toml").cases
    )
    assert np.abs(without[:150] - with_it[:150]).max() > 0.001
