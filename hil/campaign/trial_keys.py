"""Reading a [[matrix]]'s trial, and refusing what does not go with one."""

from dataclasses import replace

from bms_core import MOST_CELLS
from hil.campaign.case import Case
from hil.faults.kinds import TRIAL_KINDS
from hil.plant.trial import Margins, Trial
from lookup_tables.cell import Cell
from lookup_tables.files.fields import Fields

_MOST_SAMPLES = 2_000_000
_ALSO_IN_A_TRIAL = (
    "wear", "bent_curve", "lost_frames", "repeated_frames", "corrupted_frames", "split_frames",
    "boot_noise",
)  # fmt: skip
_ONLY_OF_A_TRIAL = ("work_pct", "trip_s", "recover_s", "false_trips", "trips")


def trial_of(table: Fields, true_cell: Cell | None) -> Trial:
    usual = Trial()
    step_ms = round(table.within("step_ms", 1, 60_000, usual.step_ms))
    fine_s = table.rising("fine_s") if table.has("fine_s") else usual.fine_s
    if len(fine_s) != 2 or fine_s[0] < 0:
        raise table.error("fine_s", "must be a start and an end, like [1.9, 2.2].")
    trial = Trial(
        table.within("duration_s", step_ms / 1000, 1e7, usual.duration_s),
        step_ms,
        round(table.within("fine_ms", 1, step_ms, 1)),
        (float(fine_s[0]), float(fine_s[1])),
        table.within("load_share", -10, 10, usual.load_share),
        table.within("ambient_c", -60, 100, usual.ambient_c),
        table.within("noise_v", 0, 1, usual.noise_v),
        _margins(table.section("must_trip"), usual.must_trip),
        _margins(table.section("must_work"), usual.must_work),
    )
    fine_length_s = min(fine_s[1], trial.duration_s) - fine_s[0]
    if 1000 * (trial.duration_s / step_ms + max(fine_length_s, 0) / trial.fine_ms) > _MOST_SAMPLES:
        raise table.error("duration_s", f"takes over {_MOST_SAMPLES:,} samples at this step.")
    return replace(trial, true_cell=true_cell)


def _margins(table: Fields, usual: Margins) -> Margins:
    return Margins(
        table.within("cell_v", 0, 2, usual.cell_v),
        table.within("share", 0, 10, usual.share),
        table.within("degrees_c", 0, 50, usual.degrees_c),
    )


def check_trial(table: Fields, case: Case) -> None:
    if not isinstance(case.source, Trial):
        for fault in case.faults_of(*TRIAL_KINDS):
            raise table.error("faults", f"has a {fault.kind}, which only a trial can have.")
        for key in _ONLY_OF_A_TRIAL:
            if getattr(case.limits, key) is not None:
                raise table.error("limits", f"has {key}, which only a trial can have.")
        return
    if case.pack.series > MOST_CELLS:
        raise table.error("pack", f"must have at most {MOST_CELLS} cells in series, for a trial.")
    for fault in case.faults:
        if not (fault.sensor or fault.kind in (*TRIAL_KINDS, *_ALSO_IN_A_TRIAL)):
            raise table.error("faults", f"has a {fault.kind}, which a trial cannot have.")
        if fault.values.get("cell", 1) > case.pack.series:
            raise table.error("faults", f"has {fault}, but the pack has no such cell.")
