"""Where the paper's data is published."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from urllib.parse import quote, urlencode, urlsplit

from bench.fetch.items import Dataset, Download
from bench.fetch.zones import zone_sources
from envs.errors import InputError, unknown_name

PAPER_WEEK = date(2023, 6, 18)
_FIRST_DAY = PAPER_WEEK - timedelta(weeks=1)
_END = PAPER_WEEK + timedelta(weeks=1)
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


def paper_sources(only: Sequence[str] = (), mirror: str | None = None) -> list[Dataset]:
    """The sources of the kinds in `only`, or else the paper's, which are all but `zones`.

    A `mirror` has each file at folder/name.
    """
    sources = [*_published(), *zone_sources()]
    kinds = {source.kind for source in sources}
    wanted = {kind.strip().lower() for listed in only for kind in listed.split(",")}
    wanted = wanted or kinds - {"zones"}
    if wanted - kinds:
        raise unknown_name("kind of data", min(wanted - kinds), kinds)
    sources = [source for source in sources if source.kind in wanted]
    return sources if mirror is None else [_mirrored(source, mirror) for source in sources]


def _mirrored(source: Dataset, mirror: str) -> Dataset:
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


def _published() -> list[Dataset]:
    last_day = _END - timedelta(days=1)
    comed = {
        "type": "5minutefeed",
        "datestart": f"{_FIRST_DAY:%Y%m%d}0000",
        "dateend": f"{last_day:%Y%m%d}2355",  # both ends are included
    }
    elia = {
        "timezone": "Europe/Brussels",
        "use_labels": "true",
        "delimiter": ";",
        "where": f"datetime >= date'{_FIRST_DAY}T00:00:00+02:00' "
        f"and datetime < date'{_END}T00:00:00+02:00'",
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
        Dataset(
            "EUA sites",
            "sites",
            "https://github.com/swinedge/eua-dataset",
            (Download("site.csv", f"{eua}/site.csv"),),
        ),
        Dataset(
            "ComEd prices",
            "prices",
            "https://hourlypricing.comed.com/",
            (
                Download(
                    "comed-5min-2023-06.json",
                    f"https://hourlypricing.comed.com/api?{urlencode(comed)}",
                ),
            ),
        ),
        Dataset(
            "Elia load",
            "grid",
            "https://opendata.elia.be/ (data set ods001)",
            (Download("elia-load-2023-06.csv", f"{ods001}?{urlencode(elia, quote_via=quote)}"),),
        ),
        Dataset(
            "TfL station counts",
            "requests",
            tfl,
            (Download(counts, f"{tfl}Annual%20Station%20Counts/2017/{counts}"),),
        ),
        Dataset(
            "Google job events",
            "arrivals",
            "https://github.com/google/cluster-data",
            tuple(Download(shard, f"{job_events}/{shard}") for shard in shards),
        ),
        Dataset(
            "MNIST",
            "images/mnist",
            "any mirror of MNIST's four IDX files",
            tuple(Download(name, f"{mnist}/{name}", md5) for name, md5 in _MNIST.items()),
        ),
        Dataset(
            "CIFAR-10",
            "images/cifar-10-batches-bin",
            f"{toronto}/cifar.html (the binary version)",
            (Download(cifar, f"{toronto}/{cifar}", _CIFAR_MD5, _CIFAR_BATCHES),),
        ),
    ]
