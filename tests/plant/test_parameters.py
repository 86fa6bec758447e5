import pytest

from hessmpc_plant.errors import InputError
from hessmpc_plant.parameters import Plant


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
