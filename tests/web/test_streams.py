"""The pages, the API and the metrics of monitors with `by` and `reasons`."""

from prometheus_client.parser import text_string_to_metric_families

from tests.plant import START
from tests.web.site import WEB, serve

SETTINGS = '[[sources]]\nlabels = ["cavity"]\n'
SETTINGS += '[[monitors]]\nname = "line"\nstandard = 0\nby = "cavity"\nreasons = "crack"\n'


def test_a_stopped_cavity_holds_its_machine_and_is_named_as_text(sqlite_plant):
    with serve(sqlite_plant, SETTINGS + WEB) as site:
        results = [("1", "NOK,flash"), ("<b>2", "NOK,crack"), ("<b>2", "NOK,flash"), ("1", "OK,")]
        rows = "".join(f"M1,{START.isoformat()},{cavity},{result}\n" for cavity, result in results)
        site.plant.ingest("machine,time,cavity,result,reason\n" + rows)
        site.plant.evaluate()
        api, person = site.api("viewer"), site.person("viewer")

        assert api.get("/api/v1/machines/M1").json()["may_run"] is False
        stopped = {
            sample.labels["labels"]: sample.value
            for family in text_string_to_metric_families(api.get("/metrics").text)
            for sample in family.samples
            if sample.name == "sqc_machine_stopped"
        }
        assert stopped == {"cavity=1": 0, "cavity=<b>2": 1}
        for address in ("/", "/alerts/1", "/machine?name=M1&label=cavity%3D%3Cb%3E2", "/decisions/1"):
            text = person.get(address).text
            assert "cavity &lt;b&gt;2" in text and "<b>2" not in text, address
            assert "crack" in text, address
        assert "flash" not in person.get("/machine?name=M1&label=cavity%3D%3Cb%3E2").text
