"""Campaigns with ranges and choices, and the random lives of `fleet`."""

import json
import shlex

import pytest
from playwright.sync_api import sync_playwright

from hil.campaign import load_campaign
from lookup_tables.errors import InputError
from tests.support.command import bms, refused

LIVES = """
[faults]
gain = { kind = "gain", sensor = "current", share = { from = -0.02, to = 0.02 } }
reset = { kind = "deep_sleep", every_s = 40000, chance = 0.5 }
[[matrix]]
name = "<b>short"
cell = { one_of = ["panasonic-18650pf", "a123-26650"] }
life = { duty = { one_of = ["commuting", "solar"] }, days = { from = 2, to = 3 }, period_s = 60, faults = ["gain", "reset"] }
"""  # noqa: E501


@pytest.fixture
def lives(tmp_path):
    (tmp_path / "lives.toml").write_text(LIVES)
    return tmp_path / "lives.toml"


def figures_in(folder):
    results = json.loads((folder / "results.json").read_text())
    return {it["name"]: it["figures"] for it in results}


def test_a_seed_draws_the_same_cases_however_many_are_asked_for(lives):
    def drawn(samples, seed):
        cases = load_campaign(lives, samples, seed).cases
        return [(it.name, it.seed, it.source.duration_s, list(map(str, it.faults))) for it in cases]

    assert drawn(30, 5)[:4] == drawn(4, 5) != drawn(4, 6)
    assert all(2 <= duration_s / 86_400 <= 3 for _, _, duration_s, _ in drawn(30, 5))
    assert {len(faults) for *_, faults in drawn(30, 5)} == {1, 2}


@pytest.mark.parametrize(
    ("good", "bad", "complaint"),
    [
        ("from = 2, to = 3", "from = 3, to = 2", "under from"),
        ("from = 2, to = 3", "from = 0, to = 3, log = true", "from"),
        ("from = 2, to = 3", "from = 2", "to"),
        ('one_of = ["commuting", "solar"]', "one_of = []", "at least one"),
        ('"commuting", "solar"', '"flying"', "commuting"),
        ("chance = 0.5", "chance = 2", "chance"),
    ],
)
def test_a_bad_range_or_choice_is_named(lives, good, bad, complaint):
    lives.write_text(LIVES.replace(good, bad))
    with pytest.raises(InputError, match=complaint):
        load_campaign(lives, 8)


def test_a_campaign_with_nothing_to_draw_refuses_samples():
    assert "nothing to sample" in refused("campaign", "standard", "--samples", 3, "--list")


@pytest.mark.slow
def test_the_host_and_a_board_live_alike_and_the_report_repeats_a_life(lives, tmp_path, chromium):
    for target in ("host", "micropython"):
        bms("campaign", lives, "--samples", 3, "--target", target, "-o", tmp_path / target)
    on_host, on_board = (figures_in(tmp_path / it) for it in ("host", "micropython"))
    assert [it["rmse"] for it in on_host.values()] == [it["rmse"] for it in on_board.values()]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.goto((tmp_path / "host/index.html").as_uri())
        assert "<b>short" in page.inner_text("body")
        command = page.locator("td", has_text="--only").first.text_content()
    bms(*shlex.split(command)[1:], "-o", tmp_path / "again")
    ((name, figures),) = figures_in(tmp_path / "again").items()
    assert figures["rmse"] == on_host[name]["rmse"]


@pytest.mark.slow
def test_a_sample_of_the_fleet_is_honest(tmp_path):
    said = bms(
        "campaign", "fleet", "--samples", 100, "--target", "host", "-o", tmp_path, timeout=600
    )
    assert "passed overall" in said.stdout
