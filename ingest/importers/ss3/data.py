"""The data file."""

from dataclasses import dataclass, field
from itertools import accumulate

from ingest.importers.ss3.tokens import Findings, Tokens

Row = list[float]


@dataclass
class Fleet:
    name: str
    fishes: bool
    whole_season: bool
    in_numbers: bool  # whether its catch is
    index_unit: int = 1
    index_error: int = 0


@dataclass
class Samples:
    """Compositions of one kind."""

    bins: list[float] = field(default_factory=list)
    options: list[Row] = field(default_factory=list)  # by fleet, in the file's order
    rows: list[Row] = field(default_factory=list)


@dataclass
class Data:
    first_year: int
    last_year: int
    months: list[float]
    subseasons: int
    spawning_month: float
    sexes_code: int  # -1 is one sex, of which only the females' share spawns
    plus_age: int
    fleets: list[Fleet] = field(default_factory=list)
    catch: list[Row] = field(default_factory=list)
    index: list[Row] = field(default_factory=list)
    population_bins: list[float] = field(default_factory=list)
    lengths: Samples = field(default_factory=Samples)
    ages: Samples = field(default_factory=Samples)
    ageing_errors: list[tuple[Row, Row]] = field(default_factory=list)
    length_bin_method: int = 1
    mean_lengths: list[Row] = field(default_factory=list)

    @property
    def sexes(self) -> int:
        """Returns the number of sexes."""
        return abs(self.sexes_code)

    def subseason(self, month: float) -> int:
        """Returns the index of a month's sub-season, counted over the whole year."""
        durations = [
            12 * months / sum(self.months) / self.subseasons
            for months in self.months
            for _ in range(self.subseasons)
        ]
        return sum(end <= month - 1 + 1e-8 for end in accumulate(durations))


def _read_fleets(file: Tokens, data: Data, findings: Findings) -> None:
    for _ in range(file.integer("the number of fleets", 1, 1000)):
        kind, timing, _, unit, multiplier = file.numbers(5, "a fleet's definition")
        name = file.word("a fleet's name")
        fleet = Fleet(name, fishes=kind == 1, whole_season=timing < 0, in_numbers=unit == 2)
        data.fleets.append(fleet)
        findings.stop(f"a bycatch fleet ({name})", kind == 2)
        findings.stop(f"a predator fleet ({name})", kind == 4)
        findings.stop(f"a catch multiplier ({name})", multiplier)
    data.catch = file.rows(5, "a row of catch")
    for fleet in data.fleets:
        _, fleet.index_unit, fleet.index_error, _ = (
            file.integer("an index's unit or error") for _ in range(4)
        )
    data.index = file.rows(5, "a row of an index")
    if count := file.integer("the number of fleets with discards", 0, len(data.fleets)):
        file.numbers(3 * count, "the units of discards")
        findings.refuse("discards", file.rows(5, "a row of discards"))
    if file.integer("the use of mean body sizes", 0, 1):
        file.number("their degrees of freedom")
        findings.refuse("mean body weights", file.rows(7, "a row of mean body size"))


def _options_by_partition(file: Tokens, count: int) -> list[Row]:
    """Each fleet's options for its whole catch. A negative fleet fills all later ones too."""
    options = [[0.0] * 6 + [0.001] for _ in range(count)]
    for fleet, partition, *of_fleet in file.rows(9, "the options of length compositions"):
        if abs(fleet) not in range(1, count + 1):
            raise file.fault(f"options of lengths are of fleet {fleet:g}, which is not there.")
        if fleet < 0:
            for index in range(int(-fleet) - 1, count):
                options[index] = of_fleet
        elif partition == 0:
            options[int(fleet) - 1] = of_fleet
    return options


def _read_lengths(file: Tokens, data: Data, findings: Findings) -> None:
    lengths = data.lengths
    method = file.integer("the method of length bins", 1, 3)
    if method == 2:
        width, first, last = file.numbers(3, "the width and range of length bins")
        if not 0 < width < last - first < 1000 * width:
            raise file.fault("these cannot be the width and range of length bins.")
        data.population_bins = [
            round(first + width * n, 9) for n in range(int((last - first) / width + 1))
        ]
    elif method == 3:
        data.population_bins = file.numbers(
            file.integer("the number of length bins", 2), "a length bin"
        )
    if use := file.integer("the use of length compositions", 0, 2):
        if use == 1:
            what = "the options of length compositions"
            lengths.options = [file.numbers(7, what) for _ in data.fleets]
        else:
            lengths.options = _options_by_partition(file, len(data.fleets))
        lengths.bins = file.numbers(file.integer("the number of length bins", 2), "a length bin")
        lengths.rows = file.rows(6 + data.sexes * len(lengths.bins), "a length composition")
        findings.refuse(
            "options of length compositions by partition",
            use == 2 and any(row[4] for row in lengths.rows),
        )
    data.population_bins = data.population_bins or lengths.bins
    if not data.population_bins:
        raise file.fault("the length bins are to be those of the data, which have none.")


def _read_ages(file: Tokens, data: Data, findings: Findings) -> None:
    ages = data.ages
    if count := file.integer("the number of age bins", 0, 1000):
        ages.bins = file.numbers(count, "an age bin")
        for _ in range(file.integer("the number of ageing errors", 0, 1000)):
            mean, sd = (file.numbers(data.plus_age + 1, "an ageing error") for _ in range(2))
            findings.stop("ageing error from parameters", sd[0] < 0)
            data.ageing_errors.append((mean, sd))
        ages.options = [file.numbers(7, "the options of age compositions") for _ in data.fleets]
        data.length_bin_method = file.integer("the method of the ages' length bins", 1, 3)
        ages.rows = file.rows(9 + data.sexes * count, "an age composition")
    if file.integer("the use of mean size at age", 0, 1):
        data.mean_lengths = file.rows(7 + 2 * data.sexes * count, "a row of mean size at age")


def read_data(file: Tokens, findings: Findings) -> Data:
    """Returns the contents of the data file."""
    first = file.integer("the first year", -9999, 9999)
    last = file.integer("the last year", -9999, 9999)
    if last < first:
        raise file.fault(f"the last year, {last}, is before the first.")
    months = file.numbers(file.integer("the number of seasons", 1, 52), "a season's months")
    findings.stop("seasons that stand for years", sum(months) < 11.9)
    findings.refuse("years before 1800 or after 2200", not 1800 <= first < last <= 2200)
    data = Data(
        first_year=first,
        last_year=last,
        months=months,
        subseasons=file.integer("the number of sub-seasons", 2, 1000),
        spawning_month=file.number("the spawning month"),
        sexes_code=file.integer("the number of sexes", -1, 2),
        plus_age=file.integer("the plus group's age", 1, 200),
    )
    if not data.sexes:
        raise file.fault("the number of sexes is 0. Is a value missing above?")
    findings.stop("more than one area", file.integer("the number of areas", 1) > 1)
    _read_fleets(file, data, findings)
    _read_lengths(file, data, findings)
    _read_ages(file, data, findings)
    if file.integer("the number of environmental variables", 0):
        file.rows(3, "a value of an environmental variable")
    for option in (
        "generalised size compositions",
        "tags",
        "compositions by growth pattern",
        "priors on selectivity at size",
    ):
        findings.stop(option, file.number(f"the use of {option}"))
    file.finish()
    return data
