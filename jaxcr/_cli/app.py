"""The commands and their options."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from .._choices import CRITERIA, DEPENDENCES, FAMILY_NAMES, INTERVAL_METHODS, RESAMPLINGS
from . import options
from .session import BAD_INPUT, IMPROPER, session

app = typer.Typer(
    help="Fit competing-risks models to masked and censored life tests.",
    epilog=f"Exit codes: 0 done, {BAD_INPUT} bad input, {IMPROPER} no proper maximum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit with its code."""
    # On Windows, typer would expand a masked label such as ?, or a formula's *, into file names.
    app(args=arguments, prog_name="jaxcr", windows_expand_args=False)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        typer.echo(f"jaxcr {metadata.version('jaxcr')}")
        raise typer.Exit


@app.callback()
def _jaxcr(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def _model(*names: str, **details: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Model", **details)


def _interval(*names: str, **details: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Intervals", **details)


def _question(*names: str, **details: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Further answers", **details)


File = Annotated[str, typer.Argument(metavar="FILE", help="A CSV, TSV, text or Excel file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress. Warnings still appear.")]
Shared = Annotated[
    list[str] | None,
    _model(metavar="NAME", help="A parameter common to the causes: shape, or shape=wear,shock for some."),
]
Pooled = Annotated[
    list[str] | None,
    _model(metavar="NAME", help="A parameter common to the groups: shape, or shape=wear for some causes."),
]
Fixed = Annotated[
    list[str] | None,
    _model(metavar="NAME=VALUE", help="A known parameter: shape=2, or wear.shape=2 for one cause."),
]
Life = Annotated[
    list[str] | None,
    _model(
        metavar="FORMULA",
        help='Columns that stretch life: "arrhenius(celsius) + log(volts)", or CAUSE=FORMULA for one cause.',
    ),
]
Hazard = Annotated[
    list[str] | None, _model(metavar="FORMULA", help="The same for columns that multiply the hazard.")
]
Dependence = Annotated[
    str | None,
    _model(metavar="KIND", show_default="none", help=f"Between the causes: {', '.join(DEPENDENCES)}."),
]
Tau = Annotated[
    float | None, _model(metavar="VALUE", show_default="estimated", help="The copula's Kendall's tau.")
]
MaskingFlag = Annotated[
    list[str] | None,
    _model(
        metavar="CHANCES",
        show_default="the same for all causes",
        help='Masking that depends on the cause: estimated, or the known chances of "?", as in wear=0.4,shock=0.1. '
        'Repeat it for sets, as in "wear|shock:wear=0.2,shock=0.1".',
    ),
]


@app.command()
@options.with_reading
def fit(
    file: File,
    *,
    model: Annotated[
        list[str] | None,
        _model(
            "--model",
            "-m",
            metavar="FAMILY",
            show_default="weibull",
            help="The family of every cause, or CAUSE=FAMILY for one. May be repeated. "
            f"Families: {', '.join(FAMILY_NAMES)}.",
        ),
    ] = None,
    shared: Shared = None,
    pooled: Pooled = None,
    fixed: Fixed = None,
    life: Life = None,
    hazard: Hazard = None,
    dependence: Dependence = None,
    tau: Tau = None,
    masking: MaskingFlag = None,
    prior: Annotated[
        list[str] | None,
        _model(
            metavar="NAME=PRIOR", help="Give the posterior: shape=gamma:2,1, or wear.shape=... for one cause."
        ),
    ] = None,
    interval: Annotated[
        str | None,
        _interval(
            metavar="METHOD",
            show_default="wald, or hpd",
            help=f"One of {', '.join(INTERVAL_METHODS)}. With --prior, hpd or equal-tailed.",
        ),
    ] = None,
    level: Annotated[float, _interval(metavar="SHARE", help="The confidence level.")] = 0.95,
    side: Annotated[
        str,
        _interval("--side", metavar="SIDE", help="both, or lower or upper for one-sided bounds."),
    ] = "both",
    resamples: Annotated[int, _interval(metavar="N", help="For boot-p, boot-t and bca.")] = 2000,
    resampling: Annotated[
        str | None,
        _interval(metavar="KIND", help=f"One of {', '.join(RESAMPLINGS)}. By default, as suits the data."),
    ] = None,
    seed: Annotated[int, _interval(metavar="N", help="The seed of the resamples or the posterior.")] = 0,
    at: Annotated[
        list[float] | None,
        _question(metavar="TIME", help="The survival at this age. May be repeated."),
    ] = None,
    b_life: Annotated[
        list[float] | None,
        _question(metavar="PERCENT", help="Another B-life than B10: 1 gives B1. May be repeated."),
    ] = None,
    without: Annotated[
        list[str] | None,
        _question(
            metavar="MODE", help="The system's life with this mode removed. Repeat it to remove several."
        ),
    ] = None,
    age: Annotated[
        float | None, _question(metavar="TIME", help="The life of a unit that has reached this age.")
    ] = None,
    forecast: Annotated[
        list[float] | None,
        _question(
            metavar="TIME",
            help="The failures among the censored units if each runs this much longer. May be repeated.",
        ),
    ] = None,
    in_service: Annotated[
        bool, _question("--in-service", help="Leave removed and scrapped units out of the forecast.")
    ] = False,
    given: Annotated[
        list[str] | None,
        _question(
            metavar="NAME=VALUE", help="The condition of use, for the lives. Repeat it for each covariate."
        ),
    ] = None,
    sensitivity: Annotated[
        bool,
        _question("--sensitivity", help="How far answers rest on independent modes, and on equal masking."),
    ] = False,
    report: Annotated[
        str | None, typer.Option(metavar="FILE.html", help="Also write a self-contained page, with plots.")
    ] = None,
    json: Json = False,
    quiet: Quiet = False,
    reading: options.Reading,
) -> None:
    """Fit a model: its parameters, each cause's risk, and the B10 and mean lives."""
    with session(quiet=quiet) as current:
        from .._report.questions import Questions
        from .fitting import run_fit
        from .models import Constraints, Extensions, given_values

        method = {"method": interval, "level": level, "side": side}
        draws = {"resamples": resamples, "seed": seed, "resampling": resampling}
        run_fit(
            current,
            file,
            reading,
            families=model or [],
            constraints=Constraints.parse(shared, pooled, fixed),
            extensions=Extensions.parse(life, hazard, dependence, tau, masking),
            priors=prior or [],
            questions=Questions(
                interval=method | draws,
                times=at or [],
                percents=b_life or [],
                without=without or [],
                age=age,
                horizons=forecast or [],
                in_service=in_service,
                given=given_values(given or []),
                sensitivity=sensitivity,
            ),
            report=report,
            as_json=json,
        )


@app.command()
@options.with_reading
def compare(
    file: File,
    *,
    model: Annotated[
        list[str] | None,
        _model(
            "--model",
            "-m",
            metavar="FAMILY",
            show_default="every family",
            help="One model to rank: a family, or wear=weibull,shock=gamma. May be repeated.",
        ),
    ] = None,
    shared: Shared = None,
    pooled: Pooled = None,
    fixed: Fixed = None,
    life: Life = None,
    hazard: Hazard = None,
    dependence: Dependence = None,
    tau: Tau = None,
    masking: MaskingFlag = None,
    by_cause: Annotated[bool, _model("--by-cause", help="Rank the families for each cause.")] = False,
    criterion: Annotated[str, _model(metavar="NAME", help=f"One of {', '.join(CRITERIA)}.")] = "aic",
    json: Json = False,
    quiet: Quiet = False,
    reading: options.Reading,
) -> None:
    """Fit several models and rank them, best first."""
    with session(quiet=quiet) as current:
        from .comparing import run_compare
        from .models import Constraints, Extensions

        run_compare(
            current,
            file,
            reading,
            models=model or [],
            constraints=Constraints.parse(shared, pooled, fixed),
            extensions=Extensions.parse(life, hazard, dependence, tau, masking),
            by_cause=by_cause,
            criterion=criterion,
            as_json=json,
        )


@app.command()
def study(
    file: Annotated[str, typer.Argument(metavar="FILE.toml", help="The study's description.")],
    *,
    out: Annotated[
        list[str] | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="Write the estimates to a .csv, .md or .tex file, and the coverage and tests beside it. "
            "May be repeated.",
        ),
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="N", help="In place of the file's, as for a quick trial.")
    ] = None,
    checkpoint: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="In place of the file's. Run again to resume.")
    ] = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Run the Monte Carlo study that a TOML file describes."""
    with session(quiet=quiet, hints_as_flags=False) as current:
        from .studying import run_study

        run_study(
            current, file, outputs=out or [], replicates=replicates, checkpoint=checkpoint, as_json=json
        )


@app.command()
def check(
    replicates: Annotated[
        int, typer.Option(metavar="N", min=1, help="The fits in each timed study.")
    ] = 400_000,
    quiet: Quiet = False,
) -> None:
    """Check a GPU's results against the CPU's, and print the speed of each. The exit code is 1 if they differ."""
    with session(quiet=quiet) as current:
        from .checking import run_check

        run_check(current, replicates)
