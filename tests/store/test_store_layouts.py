from daq.model import Layout, PointInfo
from daq.store.format.layouts import Layouts


def test_a_plain_layout_is_stored_as_the_release_stored_it():
    layout = Layout("oven", (PointInfo("status", "Status", "°C", False, ((3, "door"),)),))
    stored = Layouts().intern(layout)
    assert stored.data == b'["oven",[["status","Status","\\u00b0C",false,[[3,"door"]]]]]'


def test_states_corrections_and_the_label_come_back():
    points = (
        PointInfo("mode", "Mode", states=((0, "Off"), (1, "Heating"))),
        PointInfo("load", "Load", "°C", correction=((100.0, 0.5), (300.0, -1.5))),
    )
    layout = Layout("oven", points, label="Curing oven")
    stored = Layouts().intern(layout)
    read = Layouts().parse(stored.id, stored.data)
    assert read == layout
    assert read.label == "Curing oven"
    assert [read.points[0].state_name(value) for value in (0, 1.0, 2, None)] == [
        "Off",
        "Heating",
        None,
        None,
    ]
    assert Layouts().intern(Layout("oven", points)).id != stored.id
