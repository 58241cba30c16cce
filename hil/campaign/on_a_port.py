"""Running cases one after another on a board that is already flashed."""

import struct
from collections import Counter
from collections.abc import Generator
from contextlib import suppress

from firmware.boot import TABLES_FILE
from firmware.protocol import START
from hil.bench.foreign import asks_for_the_pack, is_our_firmware
from hil.campaign.case import Case, Result
from hil.campaign.judge import Setup, run_case
from hil.flash import Repl
from hil.flash.repl import SilentBoardError
from hil.link import Identity, Link, LinkError
from lookup_tables.errors import InputError
from lookup_tables.tables import make_image, table_hash

Results = Generator[Result, None, None]
_OTHER_PACK = "It is on another cell or pack, which this firmware cannot be given."


def on_a_port(cases: list[Case], setup: Setup, all_cases: list[Case]) -> Results:
    """Foreign firmware is taken to be made for the pack that most of `all_cases` have."""
    with Link(str(setup.where), setup.timeout_s) as link:
        identity = link.hello()
        # A board that stands alone refuses, and is left be.
        link.request(START, struct.pack("<4i", -1, 0, 0, 0))
    images = {case.name: make_image(case.cell, case.pack) for case in all_cases}
    if is_our_firmware(identity):
        yield from _with_borrowed_tables(cases, images, setup, identity.table_hash)
        return
    hashes = Counter(map(table_hash, images.values()))
    own = identity.table_hash if identity.table_hash in hashes else hashes.most_common(1)[0][0]
    for case in cases:
        if asks_for_the_pack(identity) or table_hash(images[case.name]) == own:
            yield (result := run_case(case, setup))
            if result.status == "failed" and not result.figures:
                _revive(setup)
        else:
            yield Result(case.name, "skipped", [_OTHER_PACK])


def _with_borrowed_tables(
    cases: list[Case], images: dict[str, bytes], setup: Setup, first_hash: str
) -> Results:
    """The board's own are put back at the end."""
    port, own, has_repl = str(setup.where), b"", True
    hashes = {name: table_hash(image) for name, image in images.items()}
    try:
        for case in sorted(
            cases, key=lambda case: (hashes[case.name] != first_hash, hashes[case.name])
        ):
            is_ready = _hello(setup).table_hash == hashes[case.name]  # a dead board ends it here
            if has_repl and not is_ready:
                try:
                    with Repl(port, setup.timeout_s) as repl:
                        own = own or repl.read(TABLES_FILE)
                        repl.write(TABLES_FILE, images[case.name])
                except SilentBoardError:
                    if own:
                        raise
                    has_repl = False
            can_run = is_ready or has_repl
            yield run_case(case, setup) if can_run else Result(case.name, "skipped", [_OTHER_PACK])
    finally:
        if own:
            with Repl(port, setup.timeout_s) as repl:
                repl.write(TABLES_FILE, own)


def _hello(setup: Setup) -> Identity:
    with Link(str(setup.where), setup.timeout_s) as link:
        return link.hello()


def _revive(setup: Setup) -> None:
    """An estimator may still be in its endless loop. If that cannot be ended, the campaign is."""
    with Link(str(setup.where), setup.timeout_s) as link:
        with suppress(LinkError):
            link.restart()
            return
        raise InputError(f"{link.port}: the board no longer answers. Reset it, and run this again.")
