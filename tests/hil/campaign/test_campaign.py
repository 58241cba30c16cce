import json
import os
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

from hil.campaign import Setup, load_campaign, run_campaign
from hil.flash import flash
from hil.link import Link
from hil.targets import Target, emulate
from lookup_tables.errors import InputError
from lookup_tables.logs import write_log
from lookup_tables.tables import make_image, table_hash
from tests.support.cells import modelled, town_driving
from tests.support.command import bms, refused
from tests.support.paths import ROOT

SMALL = """
[faults]
offset = { kind = "offset", sensor = "current", c_rate = 0.5 }
[[matrix]]
name = "<b>&\\u0007"
duration_s = 600
faults = ["none", "offset"]
limits = { rmse = 1 }
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path / "small.toml"


@pytest.mark.slow
def test_standard_passes_on_micropython(tmp_path):
    bms(
        "campaign",
        "standard",
        "--target",
        "micropython",
        "--junit",
        "a.xml",
        cwd=tmp_path,
        timeout=600,
    )
    suite = ElementTree.parse(tmp_path / "a.xml").find("testsuite")
    assert int(suite.get("tests")) == len(suite) >= 30
    assert (suite.get("failures"), suite.get("errors")) == ("0", "0")


@pytest.mark.cortex_m
def test_a_part_of_standard_passes_on_cortex_m(tmp_path):
    parts = ("--only", "power-cut", "--only", "corrupted", "--only", "overheat")
    assert (
        "3 passed"
        in bms("campaign", "standard", "--target", "cortex-m", *parts, cwd=tmp_path).stdout
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("filter/prediction.py", "mean[SOC] - estimate.used_soc", "mean[SOC] + estimate.used_soc"),
        ("model/circuit.py", "above_coldest_mc = temperature_mc -", "above_coldest_mc = 25_000 -"),
    ],
    ids=["flipped sign", "no temperature lookup"],
)
def test_a_broken_estimator_fails_standard(tmp_path, file, old, new):
    """The host's gauge is broken too, so that only the limits on accuracy can catch it."""
    for name in ("cellgauge", "bms_core", "firmware", "lookup_tables", "hil"):
        shutil.copytree(ROOT / name, tmp_path / name)
    path = tmp_path / "bms_core" / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    environment = os.environ | {"CELLGAUGE_CACHE": str(tmp_path)}
    done = bms(
        "campaign", "standard", "--only", "drive/wltc/-20C", cwd=tmp_path, env=environment, status=1
    )
    assert "rmse is" in done.stdout
    assert "rows differ" not in done.stdout


@pytest.mark.slow
def test_a_failure_reaches_the_junit_file_and_the_overview(tmp_path, small, chromium):
    bms("campaign", small, "-o", tmp_path / "out", "--junit", tmp_path / "a.xml", status=1)
    first, second = ElementTree.parse(tmp_path / "a.xml").find("testsuite")
    assert (first.get("name"), first.find("failure")) == ("<b>&\\x07/wltc/25C/none", None)
    assert "over the limit of 1" in second.find("failure").get("message")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.goto((tmp_path / "out/index.html").as_uri())
        assert (page.inner_text("h1"), page.locator("b").count()) == ("Failed", 0)
        page.locator("table a[href$=html]").last.click()
        page.wait_for_selector(".main-svg")
        assert "current offset (c_rate = 0.5)" in page.inner_text("section")


@pytest.mark.slow
def test_an_interrupted_campaign_resumes_and_a_finished_one_does_not(tmp_path, small):
    def interrupt(*_):
        raise KeyboardInterrupt

    def resumed():
        heard = []
        results = run_campaign(
            load_campaign(small), setup, tmp_path, 1, on_result=lambda _, it: heard.append(it)
        )
        return heard, [it.figures["rmse"] for it in results]

    setup = Setup(Target.MICROPYTHON)
    with pytest.raises(KeyboardInterrupt):
        run_campaign(load_campaign(small), setup, tmp_path, 1, on_result=interrupt)
    heard, figures = resumed()
    assert heard == [True, False]
    assert resumed() == ([False, False], figures)  # and it is seeded

    with pytest.raises(KeyboardInterrupt):
        run_campaign(load_campaign(small), setup, tmp_path, 1, on_result=interrupt)
    small.write_text("seed = 2\n" + SMALL)
    heard, other_figures = resumed()
    assert heard == [False, False]
    assert other_figures != figures


@pytest.mark.slow
def test_a_dask_cluster(tmp_path, small):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        flags = ("--scheduler", cluster.scheduler_address, "-o", tmp_path)
        assert "1 passed, 1 failed" in bms("campaign", small, *flags, status=1).stdout
        assert cluster.scheduler.n_tasks == 2


@pytest.mark.slow
def test_logs_on_a_port_whose_own_tables_come_back(tmp_path, panasonic, a123):
    log, _ = modelled(panasonic, town_driving(600, 2))
    write_log(tmp_path / "ride.csv", replace(log, charge_ah=log.counted_ah))
    text = 'faults.cut = {kind = "reset", at_s = 300}\n'
    text += '[[matrix]]\nname = "a"\nlogs = ["*.csv"]\nfaults = ["cut"]'
    (tmp_path / "a.toml").write_text(text)
    with emulate() as port:
        flash(port, make_image(a123))
        bms("campaign", tmp_path / "a.toml", "--port", port, "-o", tmp_path / "out")
        with Link(port) as link:
            assert link.hello().table_hash == table_hash(make_image(a123))
    [result] = json.loads((tmp_path / "out/results.json").read_text())
    assert (result["name"], result["figures"]["rows"]) == ("a/ride/cut", 601)
    assert "no such port" in refused(
        "campaign", "standard", "--port", tmp_path / "x", "-o", tmp_path
    )


@pytest.mark.parametrize(
    ("matrix", "reason"),
    [
        ('faults = ["dark"]', "before one of its faults was due"),
        ('faults = ["late"]', "before one of its faults was due"),
        ('limits.flags = ["over_voltage"]', "never raised"),
        ("limits.settle_s = 1000", "nothing was scored"),
        (
            'power_share = 30\nclosed_loop = ["balancing"]\nlimits.beyond_limits_v = 0.1',
            "beyond_limits_v is",
        ),
        ('faults = ["gone"]', "the link broke"),
    ],
)
def test_a_case_does_not_pass_by_default(tmp_path, matrix, reason):
    faults = 'faults.late = {kind = "reset", at_s = 999}\n'
    faults += 'faults.dark = {kind = "power_cut", at_s = 99, for_s = 999}\n'
    faults += 'faults.gone = {kind = "unplug", at_s = 9, for_real_s = 99}'
    (tmp_path / "a.toml").write_text(
        f'{faults}\n[[matrix]]\nname = "a"\nduration_s = 300\n{matrix}'
    )
    [result] = run_campaign(
        load_campaign(tmp_path / "a.toml"), Setup(Target.MICROPYTHON, timeout_s=3), tmp_path
    )
    assert result.status != "passed"
    assert reason in result.reasons[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "duration_s",
            "duration",
            r"matrix\[1\].duration is not a known key. Did you mean duration_s",
        ),
        ("rmse", "rsme", "Did you mean rmse"),
        ("c_rate", "crate", "Is crate meant to be it"),
        ('kind = "offset"', 'kind = "ofset"', "faults.offset.kind is 'ofset'. Did you mean offset"),
        ('"none", "offset"', '"none+ofset"', "faults has 'ofset'. Did you mean offset"),
        ('"none", "offset"', '"none", "none"', "two cases are called"),
        ("duration_s = 600", 'cycles = ["wlpt"]', "Did you mean wltc"),
        ("duration_s = 600", "temperatures_c = [500]", "from -60 to 100"),
        ("duration_s = 600", 'logs = ["*.mat"]', "matches nothing"),
        ("[faults]", "version = 2\n[faults]", "Upgrade cellgauge"),
    ],
)
def test_a_wrong_key_is_named(small, old, new, message):
    small.write_text(SMALL.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_campaign(small)


@pytest.mark.slow
def test_service_passes_on_micropython(tmp_path):
    assert "21 passed" in bms("campaign", "service", cwd=tmp_path, timeout=600).stdout
