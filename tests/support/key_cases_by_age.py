"""The cases of the age-structured model, written as in `key_cases.py`."""
# ruff: noqa: E501  # A case is one line.

TRAWL, SURVEY = "fleets.trawl", "fleets.survey"
CURVE = f"{TRAWL}.length_selectivity"
DOME = f'{CURVE} = {{ shape = "double_normal" }}'
TWO = "sexes = 2"
WEIGHTS = f'weights = "weights" ; {CURVE} = none'
DEVIATIONS = "recruitment.deviations"
M = "natural_mortality = { start = 0.5 }"
NORMAL = f'{M} ; natural_mortality.prior = {{ dist = "normal", mean = 0.5, sd = 0.1 }}'
LOGNORMAL = f'{M} ; natural_mortality.prior = {{ dist = "lognormal", median = 0.5, sd_log = 0.1 }}'
BLOCK = f"{CURVE}.midpoint.blocks = [{{ years = [2000, 2019] }}]"
LIFE = 'recruitment.steepness = { source = "life", use = "median" }'
READER = f'ageing_errors.a.sd = [0.5] ; {SURVEY}.ageing_error = "a"'
INDEX = f'{SURVEY}.index = {{ series = "survey" }}'
BEFORE = f"{TRAWL}.catch.equilibrium_t = 100"
OGIVE = 'maturity = { by = "age", midpoint = 3, slope = -1 }'
SEXED = f'{TWO} ; ages = "sexed"'
MEANS = 'mean_lengths = "means"'
PDO = 'effects.pdo.source = "pdo"'
AGE_STRUCTURED = [
    (
        "aged",
        f"""
        catch = "landings" => another input
        lengths = "lengths" ; lengths = none
        ages = "ages" ; ages = none
        {MEANS}
        weights = "weights" ; {CURVE} = none
        first_year = 1998
        last_year = 2018
        indices_past_catch = false ; {SURVEY}.index = "longer"
        indices_past_catch = false ; last_year = 2018 => last_year ends all the data
        seasons = [5, 7]
        subseasons = 4
        plus_age = 9
        {TWO}
        female_share = 0.4
        spawning_month = 7
        settlement_month = 7
        settlement_age = 1
        natural_mortality.start = 0.4 ; {M}
        natural_mortality.lower = 0.2 ; {M}
        natural_mortality.upper = 0.9 ; {M}
        natural_mortality.upper = 0.9 ; {M} ; natural_mortality.fixed = true => is fixed
        natural_mortality.fixed = true ; {M}
        natural_mortality.relative_to = "growth.k" ; {M}
        natural_mortality.prior.dist = "gamma" ; {NORMAL}
        natural_mortality.prior.mean = 0.4 ; {NORMAL}
        natural_mortality.prior.sd = 0.2 ; {NORMAL}
        natural_mortality.prior.median = 0.4 ; {LOGNORMAL}
        natural_mortality.prior.sd_log = 0.2 ; {LOGNORMAL}
        natural_mortality.prior.power = 2 ; {M} ; natural_mortality.prior = {{ dist = "symmetric_beta", power = 1 }}
        prior_weight = 2 ; {NORMAL}
        prior_weight = 2 => no parameter has a prior
        growth.young_length = 13
        growth.old_length = 61
        growth.k = 0.3
        growth.young_spread = 0.2
        growth.old_spread = 0.2
        growth.weight_a = 2e-5
        growth.weight_b = 3.1
        growth.young_age = 1
        growth.old_age = 7
        growth.spread = "sd"
        growth.spread_by = "age" ; growth.old_spread = 0.2
        growth.spread_by = "age" => the spread is the same at every age
        growth.added_sd = 0.1
        growth.plus_group = "mixed"
        growth.plus_decay = 0.3 ; growth.plus_group = "decay"
        growth.plus_decay = 0.3 => it is for plus_group
        growth.bins.first = 6
        growth.bins.last = 74
        growth.bins.width = 2
        male.natural_mortality = 0.6 ; {TWO}
        male.growth.k = 0.3 ; {TWO}
        maturity.by = "length" ; {OGIVE}
        maturity.midpoint = 4 ; {OGIVE}
        maturity.slope = -2 ; {OGIVE}
        maturity.values = [0, 1]
        maturity.first_age = 3
        fecundity.form = "weight_power"
        fecundity.a = 2
        fecundity.b = 1
        {PDO}
        effects.pdo.on = "natural_mortality" ; {PDO}
        effects.pdo.lag = 1 ; {PDO}
        effects.pdo.prior_sd = 0.1 ; {PDO}
        effects.pdo.coefficient = 0.1 ; {PDO}
        effects.pdo.prior_sd = 0.1 ; {PDO} ; effects.pdo.coefficient = 0.1 => the coefficient is fixed
        prior_weight = 2 ; {PDO}
        recruitment.form = "ricker"
        recruitment.log_r0 = 11
        recruitment.steepness.source = "other_life" ; {LIFE} => another input
        recruitment.steepness.use = "prior" ; {LIFE}
        recruitment.steepness.scenario = "good" ; {LIFE}
        recruitment.sigma = 0.4
        recruitment.initial_steepness = false ; {BEFORE}
        recruitment.initial_steepness = false => the stock starts unfished
        recruitment.deterministic = true
        {DEVIATIONS}.first_year = 2000
        {DEVIATIONS}.last_year = 2015
        {DEVIATIONS}.early_from = 1992
        {DEVIATIONS}.late = false ; {DEVIATIONS}.last_year = 2015
        {DEVIATIONS}.late_weight = 2 ; {DEVIATIONS}.last_year = 2015
        {DEVIATIONS}.late_weight = 2 ; {DEVIATIONS}.late = false => late is false
        {DEVIATIONS}.weight = 2
        {DEVIATIONS}.limits = [-0.1, 0.1] => is beyond its limits
        {DEVIATIONS}.sum_to_zero = true
        {DEVIATIONS}.bias_ramp = [1996, 2000, 2015, 2020]
        {DEVIATIONS}.max_bias = 0.5
        {DEVIATIONS}.starts.2000 = 0.5
        length_bins = [10, 30, 50]
        length_bins = [10, 30, 50] ; lengths = none => no source of lengths
        age_bins = [0, 2, 4]
        ageing_errors.a.sd = [1] ; {READER}
        ageing_errors.a.mean = [1, 2, 3, 4, 5, 6, 7, 8, 9] ; {READER}
        ageing_errors.b.sd = [1] => no fleet and no row names it
        sex_codes.female = ["f"] ; {SEXED} ; sex_codes = {{ female = [], unsexed = ["f"] }}
        sex_codes.male = ["m"] ; {SEXED} ; sex_codes = {{ female = ["f", "m"], male = [] }}
        sex_codes.unsexed = ["x"] => the model has one sex
        max_f = 3
        f_iterations = 6
        soft_bounds = true
        log_sd_terms = false
        francis_rounds = 1
        francis_rounds = 1 ; ages = none ; lengths = none => no multinomial compositions
        interval = 0.5
        seed = 2
        reference.fishing_years = 10
        reference.selectivity_years = 3 ; {BLOCK}
        reference.selectivity_years = 3 => no selectivity has blocks
        reference.biology_years = 3 ; {WEIGHTS}
        reference.biology_years = 3 => the same biology
        reference.anchor = "biology_years" => the same biology
        reference.spr = 0.3
        reference.depletion = 0.3
        reference.proxy = "spr"
        reference.f_basis = "harvest_rate"
        reference.f_ages = [3, 5] ; reference = {{ f_basis = "mean", f_ages = [2, 4] }}
        reference.summary_age = 2
        {SURVEY}.labels = ["survey", "Survey"] => no catch, sample or weight has it
        {SURVEY}.month = 5
        {TRAWL}.month = 5 => no observation without a month or season
        {SURVEY}.timing = "season"
        {SURVEY}.ageing_error = "b" ; {READER} ; ageing_errors.b.sd = [1]
        {TRAWL}.ageing_error = "a" ; {READER} => the fleet has no ages
        {TRAWL}.initial_f.1 = 0.1
        {TRAWL}.catch.season_shares = [0.2, 0.8] ; catch = "landings" ; {TRAWL}.labels = ["trawl", "landings"] ; {TRAWL}.catch.season_shares = [0.5, 0.5]
        {TRAWL}.catch.season_shares = [0.2, 0.8] => of one season already
        {TRAWL}.catch.sd = 0.1
        {SURVEY}.catch.sd = 0.1 => the fleet has no catch
        {TRAWL}.catch.weight = 2
        {BEFORE}
        {TRAWL}.catch.equilibrium_sd = 0.2 ; {BEFORE}
        {TRAWL}.catch.equilibrium_weight = 2 ; {BEFORE}
        {TRAWL}.catch.equilibrium_weight = 2 => no equilibrium catch
        {CURVE}.shape = "double_normal"
        {SURVEY}.length_selectivity.mirror = "trawl"
        {CURVE}.range = [20, 60]
        {CURVE}.midpoint.blocks.0.years = [2001, 2019] ; {BLOCK}
        {CURVE}.midpoint.blocks.0.change = "add" ; {BLOCK}
        {CURVE}.midpoint.blocks.0.years = [1950, 1960] ; {BLOCK} => nothing is fitted in those years
        {CURVE}.width = 10
        {CURVE}.peak = 40 ; {DOME}
        {CURVE}.plateau = -2 ; {DOME}
        {CURVE}.ascending = 4 ; {DOME}
        {CURVE}.descending = 4 ; {DOME}
        {CURVE}.first = -3 ; {DOME}
        {CURVE}.last = -3 ; {DOME}
        {CURVE}.male.midpoint = 2 ; {TWO}
        {CURVE}.male.width = 2 ; {TWO}
        {CURVE}.female.scale = 0.5 ; {TWO}
        {CURVE}.male.peak = 2 ; {TWO} ; {DOME}
        {CURVE}.male.ascending = 1 ; {TWO} ; {DOME}
        {CURVE}.male.descending = 1 ; {TWO} ; {DOME}
        {CURVE}.male.last = 1 ; {TWO} ; {DOME} ; {CURVE}.last = -3
        {CURVE}.male.last = 1 ; {TWO} ; {DOME} => the curve has no last value
        {SURVEY}.age_selectivity.values = [0.5, 1] ; {SURVEY}.age_selectivity = {{ shape = "at_age", values = [1] }}
        fleets.idle.age_selectivity.shape = "logistic" => no observation that it selects
        {SURVEY}.index.series = "counts" ; {INDEX} => is fitted as biomass
        {SURVEY}.index.measures = "numbers" ; {INDEX}
        {SURVEY}.index.log_q = -1 ; {INDEX}
        {SURVEY}.index.power = 0.2 ; {INDEX}
        {SURVEY}.index.sd = 0.3 ; {INDEX}
        {SURVEY}.index.added_sd = 0.1 ; {INDEX}
        {SURVEY}.index.extra_sd = 0.1 ; {INDEX}
        {SURVEY}.index.weight = 2 ; {INDEX}
        {SURVEY}.index.exclude_years = [2000] ; {INDEX}
        {SURVEY}.index.exclude_years = [2200] ; {INDEX} => no such observation
        {SURVEY}.lengths.weight = 2 => the fleet has no lengths
        {SURVEY}.mean_lengths.weight = 2 => no source of mean_lengths
        {SURVEY}.mean_lengths.multiplier = 2 ; {MEANS}
        {TRAWL}.lengths.likelihood = "dirichlet_multinomial"
        {TRAWL}.lengths.log_theta = 1 ; {TRAWL}.lengths.likelihood = "dirichlet_multinomial"
        {TRAWL}.lengths.sample_size = 50
        {TRAWL}.lengths.min_sample_size = 500
        {TRAWL}.lengths.added_constant = 0.01
        {TRAWL}.lengths.compress_tails = 0.05
        {TRAWL}.lengths.compress_last_bins = 3
        {SURVEY}.ages.unsexed_bins = 2 ; {SEXED}
        {SURVEY}.ages.unsexed_bins = 2 => the model has one sex
        """,
    ),
    (
        "jitter",
        """
        assessment = "twin" => another input
        runs = 2
        fraction = 0.3
        seed = 2
        """,
    ),
    (
        "profile",
        """
        assessment = "twin" => another input
        parameter = "natural_mortality"
        values = [0.8]
        """,
    ),
]
