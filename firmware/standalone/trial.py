"""What `bms flash` runs on a board, to find a fault in its configuration at once."""

import os

import machine

from firmware.boot import read_config
from firmware.standalone.backup_timer import BackupTimer
from firmware.standalone.bms import Bms
from firmware.standalone.channel import Channel
from firmware.standalone.ports import has_fragile_flash


def try_the_configuration() -> None:
    """Raises what the board would if a pin cannot do its job, and prints each lesser problem."""
    config = read_config()
    has_chip = "ina" in config or "bq" in config
    users = {name: Channel() for name in ("current", "voltage") if not (has_chip or name in config)}
    bms = Bms(config, **users)
    if not bms.start_sensors() and bms.troubles.failures:
        print("check the wiring of its", bms.troubles.last_failure)
    if config["watchdog_ms"] and not hasattr(machine, "WDT"):
        print("it has no machine.WDT, so nothing restarts it if it hangs")
    if has_fragile_flash() and config["saving"] == "auto":
        print(
            "each save rewrites a sector of its own flash, and a power cut then can take the "
            "firmware. So it saves about once a day, and not the SOC. An SD card mends both"
        )
    elif _has_a_fat_filesystem():
        print("its filesystem is FAT, which a power cut in a save can damage, so use littlefs")
    timer = BackupTimer(1000, lambda _: None)
    if not timer.is_running:
        print("it has no machine.Timer to spare, so a slow callback would delay the protection")
    timer.stop()


def _has_a_fat_filesystem() -> bool:
    """Of a board's filesystems, only FAT takes no notice of case. Nor may an emulator's host."""
    try:
        return bool(os.stat("TABLES.BIN")) and not hasattr(os, "getenv")
    except OSError:
        return False
