"""A matrix of runs with faults and pass limits. docs/testing.md describes the file."""

from hil.campaign.case import Case, Result
from hil.campaign.file import Campaign, load_campaign
from hil.campaign.judge import Setup
from hil.campaign.junit import write_junit
from hil.campaign.runner import run_campaign

__all__ = ["Campaign", "Case", "Result", "Setup", "load_campaign", "run_campaign", "write_junit"]
