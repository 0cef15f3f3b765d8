import json
import zipfile

import pytest

from meshtune_agent.errors import InputError
from tests.controller.topology.meshes import load, saved


def _feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


GEOJSON = {
    "type": "FeatureCollection",
    "features": [
        _feature("Point", [8, 60, 12], name="church", gateway=True),
        _feature("LineString", [[8, 60], [8.002, 60]]),
        _feature("MultiPoint", [[8.002, 60]], name="mill", demand_mbps=2.5, x=7),
    ],
}
KML = """<?xml version="1.0"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Folder>
<Placemark><name>church</name><Point><coordinates> 8,60,12 </coordinates></Point>
 <ExtendedData><Data name="Gateway"><value>yes</value></Data></ExtendedData></Placemark>
<Placemark><LineString><coordinates>8,60 8.002,60</coordinates></LineString></Placemark>
<Placemark><name>mill</name><Point><coordinates>8.002, 60</coordinates></Point>
 <ExtendedData><SchemaData><SimpleData name="demand">2.5</SimpleData></SchemaData></ExtendedData>
</Placemark></Folder></Document></kml>"""


@pytest.mark.parametrize("name", ["s.geojson", "s.kml", "s.kmz"])
def test_points_are_sites_and_their_properties_are_columns(tmp_path, name):
    path = saved(tmp_path, GEOJSON if name == "s.geojson" else KML, name)
    if name == "s.kmz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("doc.kml", KML)
    mesh, notes = load(path)
    sites = [(r.id, r.x, r.y, r.gateway) for r in mesh.routers]
    assert sites == [("church", 0, 0, True), ("mill", 111.2, 0, False)]
    assert [(flow.source, flow.mbps) for flow in mesh.flows] == [("mill", 2.5)]
    assert any("left out 1 line" in note for note in notes)


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        (json.dumps(_feature("Point", [465000, 5550000])), "s.json", r"features\[0\]: latitude"),
        (json.dumps(_feature("Point", [8])), "s.json", "a point is a longitude"),
        (json.dumps(_feature("Polygon", [])), "s.json", "it has no point"),
        (KML[:-9], "s.kml", "line 8"),
        ("<kml><NetworkLink/></kml>", "s.kml", "only links to a map elsewhere"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', "s.kml", "no DOCTYPE"),
        ("PK broken", "s.kmz", "not a zip file"),
    ],
)
def test_a_wrong_file_is_refused_with_the_place(tmp_path, text, name, cause):
    with pytest.raises(InputError, match=cause):
        load(saved(tmp_path, text, name))


def test_points_of_one_name_are_numbered(tmp_path):
    mesh, notes = load(saved(tmp_path, KML.replace("mill", "church"), "s.kml"))
    assert [router.id for router in mesh.routers] == ["church", "church (2)"]
    assert any("whose name is taken" in note for note in notes)
