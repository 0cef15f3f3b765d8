import math

import pytest

from meshtune_agent.errors import InputError
from tests.controller.topology.meshes import ids, load, saved


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y,gateway\n007,1200.5,0,yes\nmill,1300,20,\n",
        "\ufeffSites\r\n\r\nID;X (m);Y (m);Gateway\r\n007;1.200,5;0;x\r\n;;;\r\nmill;1.300;20\r\n",
        'y\tx\tsite\tgw\towner\n0\t"1,200.5"\t007\tTRUE\tus\n20\t1300\t mill \tFALSE\t\n',
        "id,x,y,gateway\n,m,m,\n007,1200.5,0,yes\nmill,1300,20,\n",
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, text):
    mesh, _ = load(saved(tmp_path, text, "sites.csv"))
    sites = [(r.id, r.x, r.y, r.gateway) for r in mesh.routers]
    assert sites == [("007", 1200.5, 0, True), ("mill", 1300, 20, False)]


def test_degrees_become_metres_even_across_the_date_line(tmp_path):
    mesh, _ = load(saved(tmp_path, "name,lat,lon\na,-60,179.999\nb,-60,-179.999\n", "s.csv"))
    a, b = ((router.x, router.y) for router in mesh.routers)
    assert math.dist(a, b) == pytest.approx(111.2, abs=0.2)


@pytest.mark.parametrize(
    "row", ["b,,", "b,7,", "b,,7", "b,ask Ann,later", "b,#N/A,#DIV/0!", "b,-,-", "b,nan,7"]
)
def test_a_site_with_no_whole_position_is_reported(tmp_path, row):
    mesh, notes = load(saved(tmp_path, f"id,x,y\na,0,0\n{row}\nc,50,0\n", "s.csv"))
    assert ids(mesh) == ["a", "c"]
    assert "left out 1 site with no position: b" in notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,a,b\n", "no line has the headings"),
        ("id,x,y\n", "no site under the headings"),
        ("id,x,y\na,0,0\na,1,1\n", "line 3: id: 'a' appears twice"),
        ("id,x,y\na,1,5,2,5\n", "line 2: 5 cells under 3 headings"),
        ("id,x,y\na,five,six\n", "no site has a position"),
        ("id,x,y\na,5o,0\n", "line 2: x: '5o' is not a number"),
        ("id,x,y,agent\na,0,0,soon\n", "neither yes nor no, nor follower"),
        ("id,x,y,uplink\na,0,0,-5\n", "'-5' is not from 0 to"),
        ("id,x,y,walls\na,0,0,thick\n", "walls: 'thick' is not the number of walls"),
        ("id,x,y,floor\na,0,0,top\n", "floor: 'top' is not a floor's number"),
        ("id,x,y,walls\na,0,0,0\nb,9,0,20\n", "no two sites hear each other"),
        ("id,x,y,demand\na,0,0,lots\nb,9,9,2\n", "line 2: demand: 'lots' is not a number"),
        ("id,x,y,demand\na,0,0,-2\n", "'-2' is not from 0 to"),
        ("id,x,y,demand (MB/s)\na,0,0,2\n", "may mean bytes"),
        ("id;x;y\na;1,200;0\n", "'1,200' is ambiguous"),
        ("id;x;y\na;1.200;0\n", "'1.200' is ambiguous"),
        ("id,lat,lon\na,120,8\n", "latitude: '120' is beyond"),
        ("id,x,y\na,8.01,50.01\nb,8.02,50.02\n", "within a metre"),
        ("id,x,y,gateway\na,0,0,maybe\n", "neither yes nor no"),
        ("id,x,y,east\na,0,0,0\n", "both 'x' and 'east'"),
        ('id,x,y\n"a,0,0\n', "line 2: unexpected end"),
    ],
)
def test_a_wrong_list_is_refused_with_the_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(saved(tmp_path, text, "sites.csv"))


def test_a_row_of_totals_is_not_a_site(tmp_path):
    mesh, notes = load(saved(tmp_path, "id,x,y\na,10,0\nb,50,5\nTotal,60,5\n", "s.csv"))
    assert ids(mesh) == ["a", "b"]
    assert "left out line 4, a row of totals" in notes


def test_excels_plain_csv_is_read_and_the_guess_at_its_encoding_reported(tmp_path):
    (tmp_path / "s.csv").write_bytes("id;x;y\r\na;0;0\r\nmühle;50;5\r\n".encode("cp1252"))
    mesh, notes = load(tmp_path / "s.csv")
    assert ids(mesh) == ["a", "mühle"]
    assert any("Windows-1252" in note for note in notes)


def test_one_stray_byte_does_not_spoil_the_other_names(tmp_path):
    (tmp_path / "s.csv").write_bytes("id,x,y\nmühle,0,0\n".encode() + b"caf\xe9,50,5\n")
    assert ids(load(tmp_path / "s.csv")[0]) == ["mühle", "café"]


def test_a_workbook_is_refused_but_a_stray_zero_byte_in_text_is_not(tmp_path):
    (tmp_path / "s.csv").write_bytes(b"id,x,y,remarks\na,0,0,\0\nb,50,5,\n")
    assert ids(load(tmp_path / "s.csv")[0]) == ["a", "b"]
    (tmp_path / "s.csv").write_bytes(b"PK\x03\x04\x00\x00\xfc")
    with pytest.raises(InputError, match="no line has the headings"):
        load(tmp_path / "s.csv")


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("demand", ("2,5", "8")),
        ("Demand (Mb/s)", ("2.5", "8")),
        ("demand_mbps", ("2.5", "8")),
        ("Mbit/s", ("2.5", "8")),
        ("traffic in kbps", ("2500", "8000")),
        ("traffic", ("2.5 Mbps", "8000 kb/s")),
    ],
)
def test_demands_become_flows_in_any_unit(tmp_path, heading, cells):
    text = f"id;x;y;{heading}\na;0;0;{cells[0]}\nb;50;0;{cells[1]}\n"
    mesh, _ = load(saved(tmp_path, text, "s.csv"))
    assert [(f.source, f.target, f.mbps) for f in mesh.flows] == [
        ("a", "gateway", 2.5),
        ("b", "gateway", 8),
    ]


def test_an_empty_demand_is_the_median_except_at_a_gateway(tmp_path):
    text = "id,x,y,gw,download\na,0,0,yes,\nb,50,0,,4\nc,90,0,,\nd,0,50,,0\n"
    mesh, notes = load(saved(tmp_path, text, "s.csv"))
    assert [(f.target, f.mbps) for f in mesh.flows] == [("b", 4), ("c", 4), ("d", 0)]
    assert any("median download, 4 Mb/s, for c" in note for note in notes)


def test_columns_that_only_sound_like_a_demand_are_ignored(tmp_path):
    text = "id,x,y,bandwidth,traffic\na,0,0,80,high\nb,50,0,40,low\n"
    mesh, notes = load(saved(tmp_path, text, "s.csv"))
    assert [flow.mbps for flow in mesh.flows] == [10]
    assert "ignored the column traffic, which has no number" in notes


def test_a_device_with_no_fix_is_not_put_in_the_atlantic(tmp_path):
    mesh, _ = load(saved(tmp_path, "id,lat,lon\na,50,8\nb,0,0\nc,50,8.001\n", "s.csv"))
    assert ids(mesh) == ["a", "c"]


def test_sites_that_share_a_name_or_lack_one_are_all_kept(tmp_path):
    text = "name,x,y\nbarn,0,0\nbarn,30,0\nbarn (2),60,0\n,90,0\ngateway,0,30\n"
    mesh, notes = load(saved(tmp_path, text, "s.csv"))
    assert ids(mesh) == ["barn", "barn (3)", "barn (2)", "r3", "gateway (2)"]
    assert "numbered the sites whose name is taken: barn (3), gateway (2)" in notes


def test_uplinks_and_agents_reach_the_scenario(tmp_path):
    text = """id,x,y,gateway,Uplink (Mb/s),agent,radios
    a,0,0,yes,250/40,yes,2
    b,50,0,,1 Gb/s,Follower,#N/A
    c,90,0,no,16,no,?
    d,0,50,n/a,via b,,1"""
    mesh, notes = load(saved(tmp_path, text, "s.csv"))
    assert [(r.gateway, r.uplink_mbps, r.uplink_up_mbps, r.agent) for r in mesh.routers] == [
        (True, 250, 40, True),
        (True, 1000, None, "follower"),
        (False, 1000, None, False),
        (False, 1000, None, True),
    ]
    assert [note[-3:] for note in notes if "ignored the uplink" in note] == [": d", ": c"]


def test_every_ignored_column_is_named(tmp_path):
    _, notes = load(saved(tmp_path, "x,y,lat,a,b,c,d,e,f\n0,0\n50,0\n", "s.csv"))
    assert "ignored the columns lat, a, b, c, d, e, f" in notes


def test_walls_and_floors_weaken_the_links_of_a_house(tmp_path):
    text = "id,x,y,walls,floor\nhall,0,0,,ground\neast,10,0,1,0\nfar,20,0,3,0\nwest,-10,0,1,0\n"
    mesh, _ = load(saved(tmp_path, text + "loft,0,8,0,2nd\n", "s.csv"))
    signals = {(link.a, link.b): link.signal_dbm for link in mesh.links}
    at_10_m, at_20_m = -44.7, -53.1
    assert signals["hall", "east"] == pytest.approx(at_10_m - 6)
    assert signals["east", "far"] == pytest.approx(at_10_m - 2 * 6)
    assert signals["east", "west"] == pytest.approx(at_20_m - 2 * 6)
    assert signals["hall", "loft"] == pytest.approx(at_10_m - 2 * 13)
