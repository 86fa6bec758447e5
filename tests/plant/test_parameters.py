import pytest

from hessmpc_plant.devices.inherited import inherited_defaults
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError


def test_a_changed_key_leaves_the_others_of_its_table_as_they_were():
    plant = Plant().updated({"supercap": {"capacity_kwh": 9}}).updated({"supercap": {"min_soc": 0}})
    assert (plant.supercap.capacity_kwh, plant.supercap.max_charge_kw) == (9, 4857)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"battery": {"min_soc": 0.95}}, "battery: min_soc 0.95 is above max_soc 0.9"),
        ({"battery": {"charge_efficiency": 85}}, "85 looks like percent"),
        ({"battery": {"capacity_kwh": -1}}, "battery.capacity_kwh"),
        ({"batery": {}}, "did you mean 'battery'"),
        ({"site": {"timezone": "Mars/Base"}}, "unknown time zone"),
        ({"pv": 5}, "pv: should be a table"),
    ],
)
def test_an_impossible_plant_is_refused_with_the_cause(changes, words):
    with pytest.raises(InputError, match=words):
        Plant().updated(changes)


HOUSE = {"preset": "plain", "pv": {"rated_kw": 5}, "battery": {"capacity_kwh": 10}}


def test_a_plain_plant_has_only_the_stores_that_it_names_and_their_ratings_follow_their_size():
    house = Plant().updated(HOUSE)
    assert (house.supercap.present, house.battery.max_charge_kw) == (False, 5)
    assert house.model_dump(exclude_unset=True) == HOUSE
    assert house.updated({"battery": {"capacity_kwh": 6}}).battery.max_charge_kw == 3
    assert house.updated({"battery": {"max_soc": 0.4}}).battery.min_soc == 0.1
    assert Plant(**house.model_dump()).model_dump() == house.model_dump()
    assert Plant().updated(house.request_keys()).battery.model_dump() == house.battery.model_dump()
    assert Plant(preset="plain", battery=house.battery).battery.max_charge_kw == 5


def test_a_request_names_a_site_rule_only_if_the_plant_does():
    assert "standby_kw" not in Plant().request_keys()["battery"]
    assert set(Plant().request_keys()) == {"site", "pv", "battery", "supercap", "grid"}
    assert Plant().updated({"grid": {"inverter_kw": 5}}).request_keys()["grid"]["inverter_kw"] == 5


def test_a_house_is_told_what_it_has_inherited_from_the_papers_plant():
    text = inherited_defaults(Plant().updated(HOUSE | {"preset": "paper"}))
    assert "supercap.max_charge_kw = 4857" in text
    assert "battery.capacity_kwh" not in text
    assert inherited_defaults(Plant().updated(HOUSE)) is None
    assert inherited_defaults(Plant().updated({"pv": {"rated_kw": 800}})) is None
    assert "rated_kw = 1000" in inherited_defaults(Plant().updated(HOUSE | {"pv": {}}))
