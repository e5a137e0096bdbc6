"""Makes docs/features.md from the record of features. As a script, it writes the page."""

from pathlib import Path

from jaxcr._likelihood import features

PAGE = Path(__file__).parents[1] / "docs" / "features.md"
TEXT = """\
# What works with what

Every model and kind of row works in fits and batches, with Wald, profile and bootstrap limits, and in posteriors,
forecasts, simulations, studies and `cr.pure`. Counts, groups, masked causes and common shocks need nothing further.
The methods below rest on more, and refuse a feature that is not marked, by its name.

The features are [late entry and right truncation](data.md#rows), [inspections](inspections.md),
[masking that depends on the cause](masking.md), [covariates and stress steps](covariates.md),
[a copula](dependence.md), and a family with [a bounded support](models.md), such as `weibull3`.

## Methods

{methods}

A method may have further conditions, such as a known shape for `weibayes`. Its own page gives those.

## Shortcuts

These only save time. Without a mark the general path is taken, and the answer is the same.

{shortcuts}

`python tests/feature_page.py` makes this page from `jaxcr/_likelihood/features.py`, which is also what the code asks.
"""


def table(scopes):
    header = ["", *(feature[0].upper() + feature[1:] for feature in features.KNOWN_FEATURES)]
    rows = [
        [
            scope.name.rstrip(","),
            *("yes" if feature in scope.features else "" for feature in features.KNOWN_FEATURES),
        ]
        for scope in scopes
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def page():
    scopes = [value for value in vars(features).values() if isinstance(value, features.Scope)]
    methods, shortcuts = (
        [scope for scope in scopes if bool(scope.cure) == refuses] for refuses in (True, False)
    )
    return TEXT.format(methods=table(methods), shortcuts=table(shortcuts))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
