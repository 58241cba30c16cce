import numpy as np
import pytest

from hil.vehicle import load_route
from lookup_tables.errors import InputError, InputWarning


@pytest.mark.parametrize(
    ("name", "seconds", "km", "top_kmh"),
    [
        ("NEDC", 1180, 11.02, 120),
        ("wltc3b", 1800, 23.27, 131.3),
        ("udds", 1369, 11.99, 91.25),
        ("hwfet", 765, 16.51, 96.4),
        ("us06", 600, 12.89, 129.23),
    ],
)
def test_cycles_have_their_published_figures(name, seconds, km, top_kmh):
    route = load_route(name)
    found = len(route.mean_kmh), route.speed_kmh.max(), route.mean_kmh.sum() / 3600
    assert found == pytest.approx((seconds, top_kmh, km), abs=0.015)


@pytest.fixture
def load(tmp_path):
    def load(text, name="a.csv", **options):
        (tmp_path / name).write_text(text)
        return load_route(tmp_path / name, **options)

    return load


@pytest.mark.parametrize(
    "text",
    [
        "time_s,speed_kmh,slope_pct\n0,36,5\n10,36,5\n",
        "Time [min];Speed [m/s];Grade [%]\n0;10;5\n0,1666667;10;5\n",
        "time (s),speed (mph),slope (°)\n0,22.36936,2.862405\n10,22.36936,2.862405\n",
        "time_s,speed_kmh,elevation_m\n0,36,100\n10,36,104.99376\n",
    ],
)
def test_a_table_of_speeds_and_slopes(load, text):
    route = load(text)
    assert route.speed_kmh == pytest.approx(np.full(11, 36))
    assert route.slope_sine == pytest.approx(np.full(10, 0.0499376), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,speed\n0,1\n9,1\n", "give the headings units"),
        ("time_s,speed_kmh,slope\n0,1,2\n9,1,2\n", "slope_pct, slope_deg"),
        ("time_s,speed_kmh\n0,0\n9,0\n", "goes nowhere"),
        ("time_s,speed_kmh\n0,0\n9,fast\n", "row 3: the speed is 'fast'"),
        ("time_s,speed_kmh\n0,0\n1e12,9\n", "can be resampled"),
        ("time_s,speed_kmh\n0,0\n9,9000\n", "Check the unit"),
        ("time_s,pace\n0,0\n9,9\n", "speed_kmh"),
    ],
)
def test_a_bad_table_names_its_fault(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def track(has_times=True):
    """2 km due north at 18 km/h, up 4 %, with a receiver's jitter in the height."""
    jitter_m = np.random.default_rng(0).normal(0, 1, 201)
    points = [
        f'<trkpt lat="{50 + 10 * n / 111_319.5}" lon="14"><ele>{0.4 * n + jitter_m[n]}</ele>'
        + f"<time>2024-05-01T10:{n // 30:02}:{2 * n % 60:02}Z</time>" * has_times
        + "</trkpt>"
        for n in range(201)
    ]
    head = '<?xml version="1.0" encoding="UTF-8"?>'
    head += '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
    return f"{head}<trk><trkseg>{''.join(points)}</trkseg></trk></gpx>"


@pytest.mark.parametrize(
    ("text", "options"),
    [(track(), {}), (track(False), {"track_kmh": 18})],
    ids=["timed", "planned"],
)
def test_a_gpx_track(load, text, options):
    route = load(text, "a.gpx", **options)
    assert route.mean_kmh.sum() / 3600 == pytest.approx(2, rel=0.002)
    assert route.speed_kmh[[0, 200, -1]] == pytest.approx([0, 18, 0], abs=0.05)
    assert route.slope_sine[50:-50] == pytest.approx(0.04, abs=0.02)
    assert route.slope_sine @ route.mean_kmh / 3.6 == pytest.approx(80, abs=3)


@pytest.mark.parametrize(
    ("text", "message"),
    [(track(False), "--track-kmh"), (track()[:900], "not a whole GPX"), ("<gpx/>", "no track")],
    ids=["no times", "cut", "empty"],
)
def test_a_bad_track_names_its_fault(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, "a.gpx")


def test_a_long_pause_in_a_track_is_not_driven(load):
    head, tail = track().split('<trkpt lat="50.009', 1)
    text = head + ('<trkpt lat="50.009' + tail).replace("T10:", "T20:").replace(
        'lon="14"', 'lon="14.03"'
    )
    with pytest.warns(InputWarning, match="during long pauses"):
        route = load(
            text.replace("<ele>", "<ele>inf</ele><a>", 1).replace("</ele><time>", "</a><time>", 1),
            "a.gpx",
        )
    assert (len(route.mean_kmh), route.mean_kmh.sum() / 3600) == pytest.approx(
        (540, 1.99), rel=0.01
    )


def test_a_route_is_joined_up_so_that_it_can_be_repeated(load):
    with pytest.warns(InputWarning, match="45 s are added"):
        route = load("time_s,speed_kmh\n0,0\n60,90\n")
    assert (route.speed_kmh[-1], np.abs(np.diff(route.speed_kmh)).max()) == pytest.approx((0, 2))
