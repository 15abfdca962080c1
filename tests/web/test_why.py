from tests.plant import LINE
from tests.service.analysis.test_why import HEADER, SOURCE, cavity_3, rows
from tests.web.site import WEB, serve


def test_the_pages_and_the_api_show_a_finding_and_its_text_stays_text(sqlite_plant):
    with serve(sqlite_plant, SOURCE + LINE + WEB) as site:
        sqlite_plant.clock.advance(seconds=160)
        sqlite_plant.ingest(HEADER + rows(cavity_3(160)).replace(",3,", ",<b>3,"))
        sqlite_plant.evaluate()
        person, api = site.person("viewer"), site.api("viewer")

        for path in ("/alerts/1", "/why?machine=M1&from=8h"):
            text = person.get(path).text
            assert "Defect rates for cavity &lt;b&gt;3" in text and "<b>3" not in text
        for path in ("/api/v1/alerts/1/why", "/api/v1/why?machine=M1"):
            finding = api.get(path).json()["findings"][0]
            assert (finding["value"], finding["defects"], finding["other_defects"]) == ("<b>3", 20, 0)
        wrong = person.get("/why?machine=M1&from=soon")
        assert "is not a time" in wrong.text and 'value="soon"' in wrong.text
        assert api.get("/api/v1/why?machine=M7").status_code == 404
