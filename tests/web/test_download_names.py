import pytest


@pytest.mark.parametrize(
    ("query", "name"),
    [
        ("from=2026-02-01&to=2026-02-28", "2026-02"),
        ("from=2026-02-10&to=2026-02-10", "2026-02-10"),
        ("from=2026-02-10", "2026-02-10-to-2026-03-02"),
        ("from=2026-02-10T06:00&to=2026-02-11", "2026-02-10T0600-to-2026-02-11"),
        ("", "to-2026-03-02"),
    ],
)
def test_a_reports_file_is_named_after_its_period(site, query, name):
    answer = site.person("viewer").get(f"/report?{query}")
    assert answer.headers["content-disposition"] == f'attachment; filename="sqc-report-{name}.html"'
