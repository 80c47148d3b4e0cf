"""What every assessment shows in the UI."""

from typing import TYPE_CHECKING, Any

from assets.step import Read

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Assessment:
    section: Any = "assessments"
    main_table: Any = "trajectories"

    def headline(self, read: Read) -> dict[str, float | int | str]:
        last = read("trajectories").sort("year").group_by("quantity").last()
        ratios = {
            quantity: row for quantity, *row in last.select("quantity", "year", "estimate").rows()
        }
        points = dict(read("reference_points").select("quantity", "estimate").rows())
        (b_year, b_ratio), (f_year, f_ratio) = ratios["b_over_bmsy"], ratios["f_over_fmsy"]
        ess, objective = read("fits")["min_ess", "neg_log_lik"].row(0)
        figures = {
            f"{'SSB/SSBMSY' if 'ssb' in ratios else 'B/BMSY'} in {b_year}": (b_ratio, 3),
            f"F/FMSY in {f_year}": (f_ratio, 3),
            "MSY (t)": (points["msy"], None),
        } | ({"smallest ESS": (ess, None)} if ess else {"negative log likelihood": (objective, 3)})
        return {
            name: round(value, digits)
            for name, (value, digits) in figures.items()
            if value is not None
        }

    def figure(self, read: Read) -> "Figure":
        from reports.figures import status

        return status.trajectories(read("trajectories"), ("b_over_bmsy", "f_over_fmsy"))
