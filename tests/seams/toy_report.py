"""A whole report format: one line for each decision."""


def as_lines(report):
    return (f"{decision.id} {decision.outcome}\n" for decision in report.decisions())
