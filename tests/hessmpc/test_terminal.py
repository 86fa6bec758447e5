from hessmpc.cli.terminal import print_result, print_table, progress_bar
from hessmpc.report.page import Table
from tests.hessmpc.results import made_up_result


def test_a_result_shows_its_data_its_forecast_and_a_column_per_reference(capsys):
    references = {
        "battery only": made_up_result(kpis={"import_kwh": 2000.0}),
        "as planned": made_up_result(kpis={"import_kwh": 1000.0}),
    }
    print_result(made_up_result(references=references, notes=("a gap was filled",)))
    out, err = capsys.readouterr()
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert "Data: made-up data" in lines
    assert "Forecast: persistence (sees only the past)" in lines
    assert "Figure as planned battery only hierarchical" in lines
    assert "Import (kWh) 1,000 2,000 1,235" in lines
    assert err == "note: a gap was filled\n"


def test_a_narrow_terminal_wraps_headers_and_breaks_no_word(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("COLUMNS", "80")
    row = ["hierarchical:persistence", *["11,500"] * 5]
    print_table(Table(["Controller", *["Energy left in store (kWh)"] * 5], [row]))
    assert row in [line.split() for line in capsys.readouterr().out.splitlines()]


def test_users_text_is_neither_markup_nor_an_escape_code(capsys):
    text = "[red]Süd[/bold] :smile: \x1b[2J\x9b"
    print_result(made_up_result(data_label=text, notes=(text,)))
    print_table(Table([text], [[text]]))
    shown = "".join(capsys.readouterr())
    assert shown.count(r"[red]Süd[/bold] :smile: \x1b[2J\x9b") == 4


def test_a_terminal_gets_progress_with_the_time_left_on_standard_error(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar("[/site]") as progress:
        progress(1, 4)
    out, err = capsys.readouterr()
    assert out == ""
    assert all(part in err for part in ("[/site]", "25%", "left"))


def test_a_narrow_terminal_names_the_beaten_runs_below_the_table(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("COLUMNS", "40")
    rows = [["hierarchical:adaptive", "1.00", ""], ["rules", "2.00", "hierarchical:adaptive"]]
    print_table(Table(["Controller", "Bill", "Beaten by"], rows, faint_rows={1}))
    assert capsys.readouterr().out.endswith("rules: beaten by hierarchical:adaptive\n")
