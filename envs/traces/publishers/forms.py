"""The exports that are known by their columns. A new publisher is a new entry here."""

from envs.traces.tables.form import Form

_PJM_PRICES = "totallmp(rt|da)"

FORMS = (
    # AEMO. Elexon also has a settlement date, but no such second column.
    Form(
        marks=("settlementdate", "regionid|duid|rrp|totaldemand"),
        clock="+10:00",
        date_order="dmy",
        interval="end",
        columns={"prices": "rrp", "grid": "totaldemand"},
        units={"rrp": "AUD/MWh"},
    ),
    # ComEd
    Form(
        marks=("millisutc",),
        local="America/Chicago",
        interval="begin",
        units={".*": "USD cents/kWh"},
    ),
    # Electricity Maps: its exports, and its API
    Form(
        marks=(".*intensity.*(lca|lifecycle)",), columns={"carbon": ".*intensity.*(lca|lifecycle)"}
    ),
    Form(marks=("carbonintensity", "emissionfactortype"), units={"carbonintensity": "g/kWh"}),
    # Elia
    Form(marks=("resolutioncode",), local="Europe/Brussels"),
    Form(marks=("totalload",), columns={"grid": "totalload"}),
    # ENTSO-E
    Form(marks=("mtu.*",), date_order="dmy"),
    # ERCOT
    Form(marks=("deliveryhour", "settlementpoint.*"), date_order="mdy", interval="end"),
    Form(marks=("hourending", "dstflag|repeatedhourflag"), date_order="mdy"),
    # IESO
    Form(marks=("date", "hour", "ontariodemand|hoep"), clock="-05:00", interval="end"),
    # MISO
    Form(title="hours-ending are eastern standard time", clock="-05:00", date_order="mdy"),
    # NYISO names its hourly prices by their beginning, and its real-time ones by their end.
    Form(marks=("timestamp", "ptid", "lbmp.*"), interval="end within hours"),
    Form(marks=("timestamp", "ptid"), date_order="mdy"),
    # PJM
    Form(marks=(f"datetimebeginningept|{_PJM_PRICES}",), local="America/New_York"),
    Form(marks=("dat.*beginning.*",), date_order="mdy"),
    Form(marks=(_PJM_PRICES,), columns={"prices": _PJM_PRICES}),
    Form(marks=("pnode(name|id)",), units={".*": "USD/MWh"}),
    Form(marks=("totallmp.*",), units={"totallmp.*": "USD/MWh"}),
    Form(marks=("rowiscurrent",), current="rowiscurrent"),
)
