"""A user's own models, edges and jobs, against values worked out by hand."""

from pathlib import Path

import numpy as np
import pytest

from envs import DataWarning, InputError, Settings, build_scenario, load_settings, load_traces
from envs.traces.settings import options_from_flags
from envs.traces.show import trace_rows
from envs.world.own import table_sizes, workloads_of

pytestmark = pytest.mark.filterwarnings(
    "error::envs.errors.DataWarning", "ignore:Schedulers know the demand"
)

MODELS = """name,GFLOP per request,request size (kB),SLO (ms),parameters,samples per round,share
detector,80,125,500,25000000,1000,0.9
language model,4000,5,3000,50000000,10,0.1
"""
SITES = """name,latitude,longitude,energy (mWh/GFLOP),speed (TFLOP/s),capacity (TFLOP/s),models
north,45,5,0.002,10,30,detector;language model
south,45,5,0.004,20,40,detector
east,45,5,0.003,5,,
"""
TASKS = """arrival,deadline,model,rounds,clients
0,5,detector,40,south;north;east
2,2,Language Model,7,north;south
3,11,detector,9,
"""
REQUESTS = "hour,east,north,south\n" + "".join(f"{h},{h},200,{1000 + h}\n" for h in range(12))
PRICES = "time,price (EUR/MWh)\n" + "".join(
    f"2025-03-{day}T{hour:02d}:00+0{1 + ((day, hour) > (30, 2))}:00,{50 + hour}\n"
    for day in (29, 30)
    for hour in range(24)
    if (day, hour) != (30, 2)
)
SMALL = {"preset": "fleet", "zones": 1, "edges": 3, "tasks": 3, "frames": 12, "slots": 2}


@pytest.fixture
def world(tmp_path):
    """Settings and traces from the tables above, or from others in their place."""

    def world(settings=(), **tables):
        for kind, text in ({"models": MODELS, "sites": SITES, "tasks": TASKS} | tables).items():
            if text is not None:
                (tmp_path / kind).mkdir(parents=True, exist_ok=True)
                (tmp_path / kind / "own.csv").write_text(text, encoding="utf-8")
        chosen = Settings(**SMALL | {"carbon_price": 0} | dict(settings))
        return chosen, load_traces(tmp_path, chosen)

    return world


@pytest.fixture
def build(world):
    return lambda *settings, **tables: build_scenario(*world(*settings, **tables))


def test_what_is_given_is_used_as_given(build):
    scenario = build()
    system, tasks = scenario.system, scenario.tasks
    assert system.request_gflop.tolist() == [80, 4000]
    assert system.slo.tolist() == [0.5, 3]
    assert system.energy_per_gflop == pytest.approx([2e-9, 4e-9, 3e-9], rel=1e-12, abs=0)
    assert system.capacity[:2].tolist() == [30_000 * 1800, 40_000 * 1800]
    assert system.hosts.tolist() == [[True, True], [True, False], [False, False]]
    demand = system.expected_demand.sum(axis=(0, 1, 2))
    assert demand / demand.sum() == pytest.approx([0.9, 0.1])
    # A megabit on the wire, and 80 GFLOP at 20 TFLOP/s.
    assert scenario.traffic.dense_delay(0)[0, 0, 1, 0] == pytest.approx(0.001 + 0.004)

    assert [tasks.arrival.tolist(), tasks.deadline.tolist()] == [[0, 2, 3], [5, 2, 11]]
    assert [tasks.kind.tolist(), tasks.rounds.tolist()] == [[0, 1, 0], [40, 7, 9]]
    # Three passes over the samples, and on the first client the average of all models.
    expected = [[240_000, 240_000.15, 240_000], [120_000.2, 120_000, 0]]
    assert tasks.round_gflop[:2] == pytest.approx(np.array(expected), rel=1e-12)
    assert tasks.round_energy[0, 1] == pytest.approx(120_000.2 * 2e-9 + 120_000 * 4e-9)
    # The slowest clients: east with 48 s and twice 0.8 s on the wire, and north, the server.
    assert tasks.round_delay[0, :2] == pytest.approx([49.6, 12])
    assert tasks.max_rounds[0, 0] == 72


def test_a_job_with_few_clients_does_not_depend_on_one_with_many(build):
    radio = {"links": "radio", "bandwidth": 1e8, "round_limit": False}
    beside = build(radio).tasks
    alone = build(radio, tasks=TASKS.replace("south;north;east", "south;east")).tasks
    assert beside.round_delay[:, 1] == pytest.approx(alone.round_delay[:, 1])
    assert beside.round_energy[:, 1] == pytest.approx(alone.round_energy[:, 1])


def test_only_what_is_missing_is_calibrated_and_the_output_says_so(world):
    settings, traces = world()
    capacity = build_scenario(settings, traces).system.capacity
    roomier = build_scenario(settings.replace(training_headroom=500), traces).system.capacity
    assert (roomier > capacity).tolist() == [False, False, True]
    given, rest = traces.describe().split("Given: ")[1].split("Sampled or calibrated: ")
    assert "speed, capacity (2 of 3 rows), hosted models, jobs" in given
    assert rest.startswith("capacity (1 of 3 rows), clients (1 of 3 rows), the number of requests")
    assert "arrivals" not in traces.sources
    assert traces.sources["tasks"]["real"]


@pytest.mark.parametrize(
    "models",
    [
        "Model;TFLOP;size_bytes;slo_s;params (M);Samples;Share (%)\n"
        "detector;0,08;125000;0,5;25;1000;90\nlanguage model;4;5000;3;50;10;10\n",
        "Our models\n\nname,compute,input size,SLO,parameters,samples,share of demand\n"
        "detector,80 GFLOP,1 Mbit,500 ms,25M,1k,90%\n"
        "language model,4 TFLOPs,5 kB,3 s,0.05 billion,10,\nTotal,,,,,,90%\n",
        "name,work,size,slo,parameters,samples,share\n-,GFLOP,K B,ms,millions,,%\n"
        "detector,80,125,500,25,1000,90\nlanguage model,4000,5,3000,50,10,10\n",
    ],
    ids=["units in headers", "units in cells", "units in a row"],
)
def test_models_in_other_units(world, models):
    usual, other = (workloads_of(*world(models=text)) for text in (MODELS, models))
    for first, second in zip(usual, other, strict=True):
        assert vars(second) == pytest.approx(vars(first))


@pytest.mark.parametrize(
    ("header", "value", "field", "expected"),
    [
        ("energy per GFLOP (mWh)", 2, "energy_per_gflop", 2e-6),
        ("energy_j_per_tflop", 7.2, "energy_per_gflop", 2e-9),
        ("Energy [\u00b5Wh/GFLOP]", 2, "energy_per_gflop", 2e-9),
        ("efficiency (GFLOPS/W)", 100, "energy_per_gflop", 1 / 3.6e8),
        ("speed_gflops", 300, "speed", 300),
        ("capacity (PFLOP/h)", 3.6, "capacity", 1000),
        ("capacity (GFLOP per slot)", 77, "slot_capacity", 77),
    ],
)
def test_hardware_in_other_units(world, header, value, field, expected):
    (edge,) = world(sites=f"lat,lon,{header}\n45,5,{value}\n")[1].edges
    assert getattr(edge, field) == pytest.approx(expected, rel=1e-12, abs=0)
    assert sum(edge.given.values()) == 1


def test_a_site_without_a_place_takes_its_hardware_with_it(world):
    with pytest.warns(DataWarning, match="lack a coordinate"):
        edges = world(sites=SITES.replace("south,45", "south,"))[1].edges
    assert [edge.speed for edge in edges] == [10_000, 5000]


def test_sites_may_be_split_into_files_with_the_same_columns(world, tmp_path):
    whole = world()[1].fingerprint
    header, first, *others = SITES.splitlines(keepends=True)
    (tmp_path / "sites/rest.csv").write_text(header + "".join(others))
    assert world(sites=header + first)[1].fingerprint == whole
    with pytest.raises(InputError, match=r"different columns: own\.csv and rest\.csv"):
        world(sites="lat,lon\n45,5\n")


def test_any_number_of_models(build):
    rows = "".join(f"m{n},{n + 1},1,900,1000\n" for n in range(7))
    models = "name,gflop,size (kB),slo (ms),parameters\n" + rows
    scenario = build({"tasks": 14}, models=models, sites=None, tasks=None)
    assert scenario.system.request_gflop.tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert np.bincount(scenario.tasks.kind).tolist() == [2] * 7


def test_clients_by_number_and_by_count(build):
    sites = "lat,lon\n45,5\n45,6\n45,7\n"
    for cells, edges in ((["2;0;1", "0;2;1", "1"], [3, 3, 1]), (["3", "1", "2"], [3, 1, 2])):
        tasks = "arrival,deadline,model,rounds,clients\n"
        tasks += "".join(f"0,5,detector,4,{cell}\n" for cell in cells)
        gflop = build(sites=sites, tasks=tasks).tasks.round_gflop
        assert (gflop > 0).sum(axis=1).tolist() == edges
        if ";" in tasks:
            assert gflop.argmax(axis=1).tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    ("window", "prices", "frames"),
    [
        ("2025-03-30 00:00,2025-03-30 05:00", PRICES, (0, 3)),  # the clock skips an hour
        ("2025-03-29T23:30Z,2025-03-30T04:59Z", PRICES, (1, 4)),
        ("2025-03-30 00:10,2025-03-30 05:00", None, (1, 4)),
    ],
)
def test_a_dated_job_has_the_whole_frames_between_its_times(build, window, prices, frames):
    tasks = f"arrival,deadline,model,rounds\n{window},detector,5\n"
    found = build({"tasks": 1}, tasks=tasks, prices=prices).tasks
    assert (found.arrival[0], found.deadline[0]) == frames


def test_request_counts_as_they_are(build):
    counts = np.column_stack([np.full(12, 200), 1000 + np.arange(12), np.arange(12)])  # by name
    for kept in ("expected", "exact"):
        scenario = build({"request_counts": kept}, requests=REQUESTS)
        assert scenario.system.expected_demand.sum(axis=(1, 3)) == pytest.approx(counts)
        arriving = np.array([scenario.traffic.demand(frame) for frame in range(12)])
        assert np.allclose(arriving.sum(axis=(1, 3)), counts) == (kept == "exact")
    assert build(requests=REQUESTS).system.expected_demand.sum() > 2 * counts.sum()


def test_counts_that_are_kept_are_those_of_the_prices_own_hours(build):
    rows = (f"2025-03-{22 + h // 24} {h % 24}:00,{h},1,1\n" for h in range(8 * 24))
    settings = {"request_counts": "exact", "prices_start": "2025-03-29T03:00"}
    scenario = build(settings, prices=PRICES, requests="time,a,b,c\n" + "".join(rows))
    assert scenario.system.expected_demand[0, :, 0].sum() == pytest.approx(7 * 24 + 3)


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("tasks", "2,2,", "2,1,", "line 3: the deadline, 1, is before the arrival, 2"),
        ("tasks", "11,detector", "11,detecter", "line 4: Unknown model 'detecter'. Did you mean"),
        ("tasks", ",40,", ",4.5,", "line 2: 'rounds' is 4.5. It must be a whole"),
        ("tasks", ",40,", ",0,", "line 2: 'rounds' is 0. It must be above 0"),
        ("tasks", "0,5,", "-1,5,", "line 2: 'arrival' is -1"),
        ("tasks", "3,11,", "3,,", "line 4 has no value for 'deadline'"),
        ("tasks", "north;south", "north;west", "line 3: Unknown edge .* 'west'"),
        ("tasks", "north;south", "north;North", "line 3 lists a client twice"),
        ("tasks", "north;south", "4", "line 3 asks for 4 clients"),
        ("tasks", "rounds,", "steps,", "no column for rounds"),
        ("tasks", "3,11,detector,9,\n", "", "which has 2 within the horizon.*tasks=2"),
        ("models", "language model", "Detector", "line 3: 'Detector' cannot name"),
        ("models", "SLO (ms)", "SLO", "line 2: 'SLO' is 500, in no unit"),
        ("models", "(kB)", "(Mb)", "may be bits or bytes"),
        ("models", ",500,", ",500 kB,", "line 2: .* in no unit"),
        ("models", ",4000,", ",lots,", "line 3: 'lots'"),
        ("sites", "40,detector", "40,tracker", "line 3: Unknown model 'tracker'"),
        ("sites", ";language model", "", "None of the 3 edges hosts the model 'language model'"),
        ("sites", ",20,", ",0,", "line 3: 'speed .* is 0"),
        ("sites", "capacity (TFLOP/s)", "capacity (TFLOP)", "line 2: .* in no unit"),
        ("sites", ",20,", ",20 TFLOPs/min,", "line 3: .*TFLOPs/min"),
        ("requests", "south", "west", "another order, but 'south' has none"),
    ],
)
def test_what_is_impossible_names_its_line(build, kind, old, new, message):
    text = {"tasks": TASKS, "models": MODELS, "sites": SITES, "requests": REQUESTS}[kind]
    with pytest.raises(InputError, match=message):
        build(**{kind: text.replace(old, new)})


@pytest.mark.parametrize(
    ("settings", "tables", "message"),
    [
        ({}, {"wind": "time,kW\n0,1\n"}, "wind is not read"),
        ({}, {"arrivals": "hour,jobs\n0,1\n"}, "arrivals, since tasks/ gives the jobs"),
        ({}, {"sites": SITES.replace("capacity (TFLOP/s)", "capacity (MW)")}, r"'capacity \(MW"),
        ({}, {"sites": SITES.replace("energy (mWh/GFLOP)", "gpu_watts")}, "column 'gpu_watts'"),
        ({}, {"sites": SITES + "west,45,5,1,1,1,\n"}, "hardware of 1 of the sites, from .*line 5"),
        ({}, {"models": MODELS.replace("samples per round", "batch size")}, "'batch size'"),
        ({}, {"models": MODELS.replace("0.9", "0.5")}, "add up to 0.6"),
        ({}, {"models": MODELS.replace(",3000,", ",300,")}, "language model will be dropped"),
        ({}, {"tasks": TASKS.replace("clients", "priority")}, "column 'priority'"),
        ({}, {"tasks": TASKS + "9,12,detector,1,\n"}, "1 of the 4 jobs.*line 5.*frames=13"),
        ({}, {"tasks": TASKS.replace(",40,", ",433,")}, "line 2: it needs 433 rounds, and 432"),
        ({"tasks": 2}, {}, "the last 1 jobs of tasks/"),
    ],
)
def test_what_is_not_used_or_cannot_work_is_named(build, settings, tables, message):
    with pytest.warns(DataWarning, match=message):
        build(settings, **tables)


def test_a_list_of_jobs_is_no_count_of_arrivals(build):
    jobs = "time,deadline\n" + "".join(f"{hour},{hour + 20}\n" for hour in range(12))
    with pytest.raises(InputError, match="in tasks/"):
        build(tasks=None, arrivals=jobs)


def test_every_given_value_is_part_of_the_fingerprint(world):
    changes = [
        {},
        {"models": MODELS.replace("125", "126")},
        {"sites": SITES.replace(",30,", ",31,")},
        {"tasks": TASKS.replace("north;south", "south;north")},
    ]
    assert len({world(**tables)[1].fingerprint for tables in changes}) == 4
    assert world(tasks="\n\n" + TASKS)[1].fingerprint == world()[1].fingerprint


def test_trace_shows_the_tables_in_our_units(world, tmp_path):
    world()
    first = {
        kind: list(trace_rows(tmp_path / kind, options_from_flags(kind), None)[1])
        for kind in ("models", "sites", "tasks")
    }
    assert first == {
        "models": ["detector", "80", "1000000", "0.5", "25000000", "1000", "0.9"],
        "sites": ["45", "5", "2e-09", "10000", "30000", "detector;language model"],
        "tasks": ["0", "5", "detector", "40", "south;north;east"],
    }


def test_each_zone_has_its_own_hardware(world):
    zones = {"zones/a/sites": SITES, "zones/b/sites": "lat,lon\n1,1\n1,2\n1,3\n"}
    settings, traces = world({"zones": 2, "edges": 6}, sites=None, **zones)
    system = build_scenario(settings, traces).system
    assert system.capacity[:2].tolist() == [54e6, 72e6]
    assert system.hosts[3:].sum(axis=0).tolist() == [2, 2]
    assert table_sizes(settings, traces) == {"edges": 6, "tasks": 3}


def test_the_example_is_what_its_tables_say():
    examples = Path(__file__).parents[3] / "examples"
    settings = load_settings(examples / "own_world.toml")
    traces = load_traces(examples / "own_world", settings)
    scenario = build_scenario(settings, traces)
    assert [each.name for each in workloads_of(settings, traces)] == ["detector", "assistant"]
    assert scenario.tasks.deadline.tolist() == [19, 31, 35, 45, 46, 47]
    assert scenario.tariff - scenario.zone_price == pytest.approx(0.08 * scenario.carbon)
    assert not any(source["real"] for source in traces.sources.values())
