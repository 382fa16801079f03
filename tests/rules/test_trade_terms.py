import msgspec

from flexledger.rules.products import PRODUCTS
from flexledger.rules.trade_terms import TERMS
from flexledger.trades.formats.opportunities import read_document
from tests.gateway import opportunity


def test_only_a_week_ahead_dynamic_trade_sets_the_dispatch_order():
    found = [
        (term.code, product.code)
        for term in TERMS.values()
        for product in PRODUCTS.values()
        if term.for_product(product).sets_dispatch_order
    ]
    assert found == [("week-ahead", "dynamic")]


def test_an_opportunitys_product_and_term_are_stored_as_codes_under_their_released_names():
    [draft] = read_document([opportunity()])
    stored = msgspec.to_builtins(draft.terms)
    assert list(stored.items())[3:6] == [("product", "dynamic"), ("direction", "demand-down"), ("term", "long-term")]
