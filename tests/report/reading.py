"""Quick runs to report on, and a reader of pages."""

import base64
import functools
from html.parser import HTMLParser
from xml.etree import ElementTree

import swipt_phy

QUICK = {"run.symbols": 100, "rate.fec": "none", "base_station.power_w": 20}


def quick_run(preset, changes=None, **options):
    scenario = swipt_phy.load_scenario(preset, QUICK | (changes or {}))
    return swipt_phy.run(scenario, **{"keep_samples": True} | options)


@functools.cache
def preset_run(preset):
    return quick_run(preset)


class Page(HTMLParser):
    """A page's elements as (tag, attributes), its visible text, and the text of each `pre` by class."""

    def __init__(self, source):
        super().__init__()
        self.elements, self.blocks, self._pieces, self._open = [], {}, [], []
        self.feed(source if isinstance(source, str) else source.read_text("utf-8"))
        assert not self._open
        self.text = " ".join(" ".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag not in ("meta", "img", "br"):
            self._open.append(self.elements[-1])

    def handle_endtag(self, tag):
        assert self._open.pop()[0] == tag

    def handle_data(self, data):
        tag, attributes = self._open[-1] if self._open else ("", {})
        if tag == "pre":
            self.blocks.setdefault(attributes["class"], []).append(data)
        if tag not in ("style", "title"):
            self._pieces.append(data)

    def all(self, name):
        return [attributes for tag, attributes in self.elements if tag == name]

    def assert_self_contained(self):
        assert not {tag for tag, _ in self.elements} & {"script", "link", "iframe", "object", "embed"}
        for _, attributes in self.elements:
            assert not any(name.startswith("on") for name in attributes)
            assert attributes.get("href", "#").startswith(("#", "data:"))
        for image in self.all("img"):
            assert len(image["alt"]) > 15
            for element in ElementTree.fromstring(decoded(image["src"])).iter():
                assert element.get("{http://www.w3.org/1999/xlink}href", "#").startswith(("#", "data:"))


def decoded(address):
    assert address.startswith("data:")
    return base64.b64decode(address.partition(",")[2])
