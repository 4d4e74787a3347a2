from prometheus_client.parser import text_string_to_metric_families


class Scraped:
    """One reading of a node's /metrics, through Prometheus' own parser."""

    def __init__(self, node, client=None):
        response = (client or node.admin()).get(f"{node.site}/metrics", headers={"Connection": "close"})
        assert response.status_code == 200, response.text
        self.samples = [sample for family in text_string_to_metric_families(response.text) for sample in family.samples]

    def values(self, name, **labels):
        return [s.value for s in self.samples if s.name == name and labels.items() <= s.labels.items()]

    def total(self, name, **labels):
        return sum(self.values(name, **labels))
