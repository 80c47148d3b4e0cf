"""Whether the fits can be trusted: convergence, retrospectives, jitters and profiles."""

from collections.abc import Iterator, Sequence

from reports.content import authors, fits, verdict
from reports.content.edition import Result, Stock
from reports.content.elements import Part, figure, joined, section, table, without_empty_columns
from reports.content.status import interval_name, labelled
from reports.figures import ages, releases
from reports.figures import diagnostics as draw
from reports.wording import fixed, number, whole


def convergence(stock: Stock) -> list[Part]:
    """Returns the table of each fit's convergence. A fit that failed is in it too."""
    rows, failed = [], []
    for block in stock.blocks:
        version = block.version or block.latest_version
        if block.section not in ("assessments", "retrospectives") or not version:
            continue
        for fit in stock.edition.rows("fits", version).to_dicts():
            is_sampled = bool(fit["min_ess"])
            failed.append(not fit["converged"])
            rows.append(
                [
                    stock.titles(block.name),
                    "Yes" if fit["converged"] else "NO",
                    whole(fit["draws"]) if is_sampled else "",
                    *(fixed(fit["min_ess"], 0), fixed(fit["max_rhat"], 3)),
                    whole(fit["divergences"]) if is_sampled else "",
                    "" if is_sampled else fixed(fit["neg_log_lik"], 3),
                    number(fit["max_gradient"], 1),
                ]
            )
    headings = [
        *("Fit", "Converged", "Draws", "Smallest ESS", "Largest R-hat", "Divergences"),
        *("Negative log likelihood", "Largest gradient"),
    ]
    caption = "Convergence. A result that is made of several fits shows the worst of them."
    bad = frozenset((row, 1) for row, has_failed in enumerate(failed) if has_failed)
    full = table("convergence", caption, headings, rows, bad=bad)
    return [without_empty_columns(full)] if rows else []


def retrospective(block: Result) -> Iterator[Part]:
    """Yields the peels of an assessment, Mohn's rho and the skill of the hindcasts."""
    basis, rows, titles = block.basis, block("retrospectives"), block.titles
    of = titles.within(block.settings["assessment"])
    quantities = [
        q for q in (basis.stock_size, "b_over_bmsy", "f_over_fmsy") if q in rows["quantity"]
    ]
    caption = (
        f"The full fit of {of} with its {interval_name(rows, basis)} (grey), and the estimate of "
        "each peel, which lacks the last years of data."
    )
    shown = labelled(rows, basis, quantities).drop("assessment")
    yield figure(block.named("peels"), caption, draw.retrospective, shown, basis)
    if (again := titles.of_rows(block("peeled_indices"), "block")).height:
        caption = (
            "Each fitted index from all the records (grey) and from each peel's, over its mean in "
            "the years that they share."
        )
        yield figure(block.named("peeled_indices"), caption, releases.peeled_indices, again)
    yield table(
        block.named("mohns_rho"),
        f"Mohn's rho of {of} (Mohn 1999). Above zero, the last year's estimate has tended to be "
        "too high.",
        ["Quantity", "Mohn's rho", "Peels"],
        (
            [basis.label(quantity), fixed(rho, 3), peels]
            for quantity, rho, peels in block("mohns_rho")["quantity", "rho", "peels"].rows()
        ),
    )
    if (skill := block("mase")).height:
        yield table(
            block.named("hindcast_skill"),
            f"The mean absolute scaled error (MASE) of the hindcasts of {of}, one year ahead "
            "(Carvalho et al. 2021). Below 1, the model beats repeating the last value.",
            ["Index", "Forecasts", "MASE", "MASE with no naive error under 0.1"],
            (
                [titles(series) if series else "All", count, number(mase), number(floored)]
                for series, count, mase, floored in skill[
                    "series", "n", "mase", "mase_floored"
                ].rows()
            ),
        )


def refits(block: Result) -> Iterator[Part]:
    """Yields the figure of a jitter or of a likelihood profile."""
    of = block.titles.within(block.settings["assessment"])
    if (runs := block("jitters")).height:
        caption = joined(
            f"Refits of {of} from scattered starts.",
            None if runs["converged"].all() else "A cross did not converge.",
        )
        yield figure(block.named("jitter"), caption, ages.jitters, runs)
    if (profile := block("profiles")).height:
        caption = (
            f"The rise in the negative log likelihood of {of} above each part's own lowest. The "
            "parts that change most are shown."
        )
        rows = block.titles.of_rows(profile, "fleet")
        yield figure(block.named("profile"), caption, ages.profile, rows)


def has_data(assessment: Result) -> bool:
    """Returns whether an assessment is itself a fit to data, which a pool is not."""
    return bool(assessment("residuals").height or assessment("likelihoods").height)


def of_fit(fit: Result) -> list[Part]:
    """Returns all the diagnostics of one fit."""
    return [
        *fits.to_the_data(fit),
        *fits.residuals(fit),
        *fits.process_errors(fit),
        *fits.weights(fit),
        *fits.priors(fit),
    ]


def parts(stock: Stock, assessments: Sequence[Result]) -> list[Part]:
    """Returns the diagnostics of these assessments, and the convergence of all."""
    found = section("Convergence", convergence(stock))
    for one in assessments:
        if has_data(one):
            found += section(f"Fit of {one.called}", of_fit(one))
    names = {one.name for one in assessments}
    for block in stock.results("retrospectives", "diagnostics"):
        if block.settings["assessment"] in names:
            shown = retrospective(block) if block.section == "retrospectives" else refits(block)
            found += section(block.title, authors.about(block), shown)
    return found


def tests(assessments: Sequence[Result], leading: set[str] | None = None) -> list[Part]:
    """Returns each assessment's tests. A page folds away those of any that is not `leading`."""
    return [
        part
        for one in assessments
        for part in verdict.tests_table(one, leading is not None and one.name not in leading)
    ]
