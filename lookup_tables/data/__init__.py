"""Public measurements, downloaded by commit and hash. None of them is in this package."""

import csv
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import platformdirs

from lookup_tables.errors import InputError

VARIABLE = "CELLGAUGE_DATA"
_GITHUB = "https://raw.githubusercontent.com"
_TIMEOUT_S = 60
CREDITS = {
    "panasonic_18650pf": "P. Kollmeyer, University of Wisconsin-Madison, 2018, "
    "doi:10.17632/wykht8y7tg.1 (CC BY 4.0)",
    "a123_26650": "A. Kawakita de Souza, 2021, doi:10.17632/p8kf893yv3.1 (CC BY 4.0)",
    "nissan_leaf": "G. Wiggins, S. Allu and H. Wang, Oak Ridge National Laboratory, "
    "doi:10.5281/zenodo.2580327 (MIT)",
    "spark_ev": "The Downloadable Dynamometer Database, from the Advanced Powertrain Research "
    "Facility at Argonne National Laboratory, funded by the U.S. Department of Energy",
}


@dataclass(frozen=True)
class Source:
    file: str  # within the data folder; its first part is the set's name
    github_repository: str
    commit: str
    path: str
    sha256: str


def download_folder() -> Path:
    cache = os.environ.get("CELLGAUGE_CACHE") or platformdirs.user_cache_dir("cellgauge")
    return Path(cache).absolute() / "data"


def data_folder() -> Path:
    return Path(os.environ.get(VARIABLE) or download_folder())


def expanded(text: str) -> str:
    """With its $VARIABLES filled in. The data's has a value even if it is not set."""
    for spelling in (f"${{{VARIABLE}}}", f"${VARIABLE}/"):
        text = text.replace(spelling, str(data_folder()) + "/" * spelling.endswith("/"))
    return os.path.expandvars(text)


def sources_of(name: str) -> list[Source]:
    if name not in CREDITS:
        raise InputError(f"No data set is called {name!r}. There are {', '.join(CREDITS)}.")
    listed = data_folder() / "sources.tsv"
    if not listed.is_file():
        raise InputError(f"{listed}: there is no list of the files to fetch. See docs/accuracy.md.")
    with listed.open(encoding="utf-8") as file:
        sources = [Source(**row) for row in csv.DictReader(file, delimiter="\t")]
    return [source for source in sources if source.file.startswith(f"{name}/")]


def get_data(
    name: str, mirror: str | None = None, on_file: Callable[[], None] = lambda: None
) -> Path:
    """Download what the data folder lacks of a set, and return the set's folder.

    A `mirror` stands in for GitHub's server of raw files.
    """
    import pooch  # slow to import

    pooch.get_logger().setLevel("ERROR")
    for source in sources_of(name):
        target = data_folder() / source.file
        if target.is_file() and pooch.file_hash(str(target)) != source.sha256:
            raise InputError(f"{target}: it is not the published file. Move it, and try again.")
        place = quote(f"{source.github_repository}/{source.commit}/{source.path}")
        url = f"{(mirror or _GITHUB).rstrip('/')}/{place}"
        try:
            downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_S)
            pooch.retrieve(url, source.sha256, target.name, target.parent, downloader=downloader)
        except OSError as error:
            raise InputError(
                f"{url}: cannot fetch it ({type(error).__name__}). The files so far are kept."
            ) from None
        except ValueError:
            raise InputError(f"{url}: it is not the published file, and was not kept.") from None
        on_file()
    return data_folder() / name
