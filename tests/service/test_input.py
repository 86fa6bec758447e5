import json
import math

import pytest

from tests.service.live import NIGHT


def problems(response):
    assert response.status_code == 422
    assert len(response.content) < 2000
    return {problem["field"]: problem["cause"] for problem in response.json()["problems"]}


def with_upper(**keys):
    return NIGHT | {"upper": NIGHT["upper"] | keys}


def test_lists_of_different_lengths_are_both_named_with_their_lengths(service):
    found = problems(service.post(with_upper(load_kw=[1, 2, 3])))
    assert found == {"upper": "load_kw has 3 values but pv_kw has 2"}


@pytest.mark.parametrize("name", ["pv_kw", "load_kw", "ac_load_kw", "import_price"])
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, None, True, "7", [7], 10**400])
def test_what_is_no_number_is_named_by_list_and_index(service, name, value):
    assert list(problems(service.post(with_upper(**{name: [1, value]})))) == [f"upper.{name}[1]"]


def test_a_negative_load_is_named_by_list_and_index(service):
    assert list(problems(service.post(with_upper(load_kw=[1, -1])))) == ["upper.load_kw[1]"]


def test_soc_in_percent_gets_that_hint(service):
    found = problems(service.post(NIGHT | {"state": {"battery_soc": 70}}))
    assert "percent" in found["state.battery_soc"]


def test_pv_in_watts_gets_that_hint_unless_the_plant_is_that_large(service):
    request = with_upper(pv_kw=[0, 812_000])
    ((field, cause),) = problems(service.post(request)).items()
    assert field.startswith("upper.pv_kw")
    assert " W" in cause
    assert service.status(request | {"plant": {"pv": {"rated_kw": 1e6}}}) == "optimal"


@pytest.mark.parametrize(
    ("changes", "field", "meant"),
    [
        ({"option": {}}, "option", "options"),
        ({"options": {"deadline": 5}}, "options.deadline", "deadline_ms"),
        ({"plant": {"grid": {"max_exprt_kw": 0}}}, "plant.grid.max_exprt_kw", "max_export_kw"),
    ],
)
def test_a_misspelt_field_is_refused_with_the_right_spelling(service, changes, field, meant):
    assert f"'{meant}'" in problems(service.post(NIGHT | changes))[field]


def test_a_layer_has_at_most_8640_steps_and_is_not_echoed(service):
    assert "8640" in problems(service.post(with_upper(pv_kw=[0.5] * 8641)))["upper.pv_kw"]


def test_thousands_of_faults_give_a_short_answer(service):
    assert len(problems(service.post(NIGHT | {str(i) + "x" * 300: 0 for i in range(3000)}))) == 5


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "empty"),
        (b'{"start": }', "line 1 column 11"),
        (b'{"start": "\xff"}', "ISO 8601"),
        (b'{"\\ud800": 1, "\\ud800": 2}', "given twice"),
        (b"[1, 2]", "JSON object"),
        (b"[" * 5000 + b"]" * 5000, "nested too deeply"),
        (b'{"a":' * 1_000_000, "more lists and keys"),
        (b"[" + b"0," * 2_000_000 + b"0]", "too many values"),
    ],
    ids=["empty", "broken", "not UTF-8", "repeated key", "a list", "deep", "deeper", "long"],
)
def test_a_body_that_is_no_json_object_is_told_why(service, body, cause):
    response = service.http.post("/plan", content=body)
    assert response.status_code == 422
    assert cause in response.json()["detail"]


@pytest.mark.parametrize("text", ["\ud800", "\x00", "\u0130" * 50])
def test_odd_text_anywhere_is_a_422(service, text):
    for changes in (
        {text: 1},
        {"start": text},
        {"options": {"solver": text}},
        {"plant": {text: {}}},
        {"plant": {"site": {"timezone": text}}},
    ):
        assert problems(service.post(NIGHT | changes))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it_is_accepted(service, encoding):
    body = json.dumps(NIGHT).encode(encoding)
    assert service.http.post("/plan", content=body).status_code == 200


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(("size", "code"), [(8_000_000, 200), (8_000_001, 413)])
def test_a_body_may_have_8_mb_however_it_is_sent(service, chunked, size, code):
    body = json.dumps(NIGHT).encode().ljust(size)
    chunks = (body[first : first + 65536] for first in range(0, size, 65536))
    assert service.http.post("/plan", content=chunks if chunked else body).status_code == code


@pytest.mark.parametrize(("path", "code"), [("/plan", 405), ("/plans", 404)])
def test_a_wrong_method_or_path_is_refused_in_the_same_form(service, path, code):
    response = service.http.get(path)
    assert response.status_code == code
    assert set(response.json()) == {"detail", "problems"}
