"""Bills in the terminal."""

from hessmpc.cli.terminal import print_conclusion, print_facts, print_notes, print_table
from hessmpc.report.page import Table
from hessmpc.runs.billing import Bill, cheapest, shared_notes
from hessmpc_plant.days import time_text
from hessmpc_plant.tariff.settlement import MonthBill

_PARTS = ("energy", "demand", "fixed", "total")


def print_bills(meter_name: str, bills: list[Bill]) -> None:
    """One tariff's bill line by line, or several tariffs side by side."""
    best = cheapest(bills)
    print_facts({"Meter": meter_name, "Time zone": str(best.zone)})
    if len(bills) == 1:
        print_facts({"Tariff": best.tariff.name})
        for month in best.months:
            header = [month.month, "Peak from", "Quantity", "Price", best.tariff.currency]
            print_table(Table(header, _lines(best, month), text_columns=2))
    for bill in bills:
        rows = [[m.month, *(_money(getattr(m, part)) for part in _PARTS)] for m in bill.months]
        sums = (sum(getattr(month, part) for month in bill.months) for part in _PARTS)
        header = [bill.tariff.name if len(bills) > 1 else "With tax", *map(str.title, _PARTS)]
        print_table(Table(header, [*rows, ["All", *map(_money, sums)]]))
    print_notes(shared_notes(bills))
    print_conclusion(_conclusion(best, bills))


def _lines(bill: Bill, month: MonthBill) -> list[list[str]]:
    rows = []
    for line in month.lines:
        peak = "" if line.peak_s is None else time_text(line.peak_s, bill.zone)
        price = f"{line.amount / line.quantity + 0.0:,.6g}" if line.quantity else ""
        quantity = f"{line.quantity:,.2f} {line.unit}"
        rows.append([line.name, peak, quantity, price, _money(line.amount)])
    if bill.tariff.tax:
        rows.append(["Tax", "", "", f"{100 * bill.tariff.tax:g} %", _money(month.tax)])
    rows.append(["Total", "", "", "", _money(month.total)])
    if month.credit_kwh:
        rows.append(["Credit carried forward", "", f"{month.credit_kwh:,.2f} kWh", "", ""])
    return rows


def _conclusion(best: Bill, bills: list[Bill]) -> str:
    def amount(value: float) -> str:
        return f"{_money(value)} {best.tariff.currency}".strip()

    others = [bill for bill in bills if bill is not best]
    if not others:
        return f"The bill comes to {amount(best.total)}."
    second = cheapest(others)
    return (
        f"The cheapest is {best.tariff.name}, at {amount(best.total)}. That is "
        f"{amount(second.total - best.total)} less than {second.tariff.name}."
    )


def _money(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:,.2f}"
