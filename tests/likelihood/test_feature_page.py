"""The manual's table of what works with what is the one that the code goes by."""

from feature_page import PAGE, page


def test_the_page_is_that_of_todays_record():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run python tests/feature_page.py."
