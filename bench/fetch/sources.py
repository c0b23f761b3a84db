"""The addresses of the public data, for the paper's week and for our reference results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from urllib.parse import quote, urlencode, urlsplit

from bench.fetch.items import Download, PublicDataset
from bench.fetch.zones import zone_sources
from envs.errors import InputError, unknown_name


@dataclass(frozen=True)
class _Period:
    """The part of a publisher's series to download."""

    label: str  # for the file's name
    start: str  # as the publisher's API takes it
    end: str
    needed_days: tuple[date, date]


# The paper's week is 2023-06-18 to 24. The week before it gives the schedulers a history.
_PAPER_DAYS = (date(2023, 6, 17), date(2023, 6, 24))
_PAPER_PRICES = _Period("2023-06", "202306110000", "202306242355", _PAPER_DAYS)
_PAPER_LOAD = _Period(
    "2023-06", "2023-06-11T00:00:00+02:00", "2023-06-25T00:00:00+02:00", _PAPER_DAYS
)
# These match the reference run's files exactly, because the first row decides the first week.
_REFERENCE_PRICES = _Period(
    "2026", "202604181740", "202606171230", (date(2026, 4, 19), date(2026, 6, 6))
)
_REFERENCE_LOAD = _Period(
    "2022",
    "2022-01-01T00:00:00+01:00",
    "2023-01-01T00:00:00+01:00",
    (date(2022, 1, 1), date(2022, 12, 31)),
)
REFERENCE_DIFFERENCES = (
    "Two inputs of the reference results have no known download address. You get EUA's full list "
    "of sites instead of its 1,464 sites in Melbourne, and TfL's station counts of 2017 instead "
    "of 2016. Your results will therefore differ from the published ones."
)
_SHARDS = 80  # 111 hours, for the 100 in which tasks arrive

_EUA_COMMIT = "61238e00a6f01019c8a6ba1619675337a879a3d4"
# The checksums by which torchvision knows these files.
_MNIST = {
    "train-images-idx3-ubyte.gz": "f68b3c2dcbeaaa9fbdd348bbdeb94873",
    "train-labels-idx1-ubyte.gz": "d53e105ee54ea40749a09fcbcd1e9432",
    "t10k-images-idx3-ubyte.gz": "9fb629c4189551a2d022fa330f9573f3",
    "t10k-labels-idx1-ubyte.gz": "ec29112dd5afa0611ce80d1b7f02629c",
}
_CIFAR_MD5 = "c32a1d4ab5d03f1284b67883e8d87530"
_CIFAR_BATCHES = (*(f"data_batch_{number}.bin" for number in range(1, 6)), "test_batch.bin")


def paper_sources(
    only: Sequence[str] = (),
    mirror: str | None = None,
    *,
    skip: Sequence[str] = (),
    reference: bool = False,
) -> list[PublicDataset]:
    """The data sets to download. Images come last, because they can take an hour.

    Args:
        only: The kinds to get. The default is all of them, but `zones` only with `reference`.
        mirror: An address that has each file at folder/name, to use instead of the publishers.
        skip: Kinds to leave out.
        reference: Get the periods that the reference results use, instead of the paper's week.
    """
    periods = (_REFERENCE_PRICES, _REFERENCE_LOAD) if reference else (_PAPER_PRICES, _PAPER_LOAD)
    sources = sorted([*_published(*periods), *zone_sources()], key=lambda s: s.kind == "images")
    kinds = {source.kind for source in sources}
    wanted, skipped = (
        {kind.strip().lower() for listed in given for kind in listed.split(",")}
        for given in (only, skip)
    )
    if unknown := (wanted | skipped) - kinds:
        raise unknown_name("kind of data", min(unknown), kinds)
    if not (wanted := (wanted or (kinds if reference else kinds - {"zones"})) - skipped):
        raise InputError("--skip leaves nothing to download. Skip fewer kinds.")
    sources = [source for source in sources if source.kind in wanted]
    return sources if mirror is None else [_mirrored(source, mirror) for source in sources]


def _mirrored(source: PublicDataset, mirror: str) -> PublicDataset:
    try:
        parts = urlsplit(mirror)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound:
        raise InputError(f"--mirror {mirror} is not an address. Give one like https://host/path.")
    base = f"{quote(mirror.rstrip('/'), safe=':/%@[]')}/{source.folder}"
    downloads = (replace(download, url=f"{base}/{download.name}") for download in source.downloads)
    return replace(source, downloads=tuple(downloads))


def _published(prices: _Period, load: _Period) -> list[PublicDataset]:
    comed = {"type": "5minutefeed", "datestart": prices.start, "dateend": prices.end}  # inclusive
    elia = {
        "timezone": "Europe/Brussels",
        "use_labels": "true",
        "delimiter": ";",
        "where": f"datetime >= date'{load.start}' and datetime < date'{load.end}'",
    }
    eua = f"https://raw.githubusercontent.com/swinedge/eua-dataset/{_EUA_COMMIT}/edge-servers"
    ods001 = "https://opendata.elia.be/api/explore/v2.1/catalog/datasets/ods001/exports/csv"
    tfl = "https://crowding.data.tfl.gov.uk/"
    counts = "ByQhrEntryExit_2017.xlsx"
    job_events = "https://storage.googleapis.com/clusterdata-2011-2/job_events"
    shards = [f"part-{number:05d}-of-00500.csv.gz" for number in range(_SHARDS)]
    mnist = "https://ossci-datasets.s3.amazonaws.com/mnist"
    toronto = "https://www.cs.toronto.edu/~kriz"
    cifar = "cifar-10-binary.tar.gz"
    return [
        PublicDataset(
            "EUA sites",
            "sites",
            "https://github.com/swinedge/eua-dataset",
            (Download("site.csv", f"{eua}/site.csv"),),
        ),
        PublicDataset(
            "ComEd prices",
            "prices",
            "https://hourlypricing.comed.com/",
            (
                Download(
                    f"comed-5min-{prices.label}.json",
                    f"https://hourlypricing.comed.com/api?{urlencode(comed)}",
                ),
            ),
            needed_days=prices.needed_days,
        ),
        PublicDataset(
            "Elia load",
            "grid",
            "https://opendata.elia.be/ (data set ods001)",
            (
                Download(
                    f"elia-load-{load.label}.csv", f"{ods001}?{urlencode(elia, quote_via=quote)}"
                ),
            ),
            needed_days=load.needed_days,
        ),
        PublicDataset(
            "TfL station counts",
            "requests",
            tfl,
            (Download(counts, f"{tfl}Annual%20Station%20Counts/2017/{counts}"),),
        ),
        PublicDataset(
            "Google job events",
            "arrivals",
            "https://github.com/google/cluster-data",
            tuple(Download(shard, f"{job_events}/{shard}") for shard in shards),
        ),
        PublicDataset(
            "MNIST",
            "images/mnist",
            "any mirror of MNIST's four IDX files",
            tuple(Download(name, f"{mnist}/{name}", md5) for name, md5 in _MNIST.items()),
        ),
        PublicDataset(
            "CIFAR-10",
            "images/cifar-10-batches-bin",
            f"{toronto}/cifar.html (the binary version)",
            (Download(cifar, f"{toronto}/{cifar}", _CIFAR_MD5, _CIFAR_BATCHES),),
        ),
    ]
