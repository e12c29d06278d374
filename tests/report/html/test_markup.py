from swipt_phy.report.html.markup import tag
from tests.report.reading import Page

AWKWARD = """"'><b>{0} &amp; %s"""


def test_text_stays_text_in_elements_and_attributes():
    page = Page(tag("p", tag("i", AWKWARD), tag("img", alt=AWKWARD), class_=AWKWARD))
    assert page.elements == [("p", {"class": AWKWARD}), ("i", {}), ("img", {"alt": AWKWARD})]
    assert page.text == AWKWARD
