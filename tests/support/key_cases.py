"""For `test_every_key.py`: blocks of `key_project.py`, and changes to each.

A line is `change ; what is set first => what a warning must say`. With no warning, the result
must differ. A key that names a block need only give `another input`.
"""
# ruff: noqa: E501  # A case is one line.

MESH = (
    'coordinates = ["x_km", "y_km"] ; mesh = { vertices = "square.csv", triangles = "rising.csv" }'
)
DELTA = 'family = "delta_gamma" ; formula = "some_t ~ year + offset(log(swept_area_km2))"'
NO_FIELDS = "fields.spatial = false"
INDICES = [
    (
        "glm glmm swept fields",
        """
        source = "cod" => another input
        cell_size = 0.5
        min_vessels = 9
        calibration = "nets"
        interval = 0.5
        """,
    ),
    (
        "glm glmm fields",
        """
        category = "hake"
        family = "gamma"
        factors = ["depth"]
        selection.criterion = "aic"
        cross_validation.folds = 2 ; cross_validation = { folds = 3, repeats = 1 }
        seed = 2 ; cross_validation = { folds = 3, repeats = 1 }
        relative = true
        unit = "my index"
        unit = "my index" ; relative = true => a relative index has no unit
        """,
    ),
    (
        "glm glmm",
        """
        area = "stratum"
        areas = "equal" ; area = "stratum"
        at.depth = 3
        at.stratum = "south"
        at.depth = 300 => the index is an extrapolation
        bias_correction = true ; bias_correction = false
        bias_correction = true ; family = "gamma" => it is for the lognormal families
        """,
    ),
    (
        "glm",
        f"""
        formula = "density ~ year"
        encounter_formula = "~ depth" ; {DELTA}
        at.swept_area_km2 = 0.03 ; {DELTA} => the index is for one unit of swept_area_km2
        at.year = 2002 => no term is held at a value of year
        at.noise = 1 ; formula = "density ~ year + noise" ; selection = {{}} => selection dropped
        factors = ["depth"] ; formula = "density ~ year + log(depth)" => only inside an expression
        area = "side" => no term of the formula varies by side
        bootstrap = 30
        seed = 2 ; bootstrap = 0 => nothing is drawn
        cross_validation.repeats = 1 ; cross_validation.repeats = 2
        selection.search = "exhaustive" ; selection = {{}}
        selection.keep = ["depth"] ; selection = {{}}
        selection.alternatives.depth = ["log(depth)"] ; selection = {{}}
        selection.keep_fields = true ; selection = {{}} => the model has no fields
        cell_size = 2 ; source = "nowhere" ; category = none => the records have no positions
        cell_size = 2 ; areas = "clusters" => the cells are those of clusters
        """,
    ),
    (
        "glmm",
        """
        formula = "density ~ year + (1 | vessel)"
        encounter_formula = "~ depth" ; family = "delta_gamma" ; formula = "some_t ~ year + (1 | vessel)"
        at.vessel = 2
        reml = true
        """,
    ),
    (
        "swept",
        """
        areas.north = 10_000
        area = "side" ; areas.east = 100 ; areas.west = 100
        total = true
        unsampled = "empty"
        """,
    ),
    (
        "fields",
        f"""
        formula = "density ~ year"
        encounter_formula = "~ 1" ; {DELTA} ; {NO_FIELDS}
        encounter_fields.spatial = false ; {DELTA}
        encounter_fields.anisotropy = true ; {DELTA} ; {NO_FIELDS} => part has no fields
        area = "side"
        areas = "equal" => refused: areas does not apply
        catchability = ["depth"]
        catchability = ["density"] => density is in no term
        at.depth = 3 ; catchability = ["depth"]
        bias_correction = false
        bias_correction = false ; {NO_FIELDS} => no random effects
        categories = ["cod", "hake"] ; category = none ; categories = ["cod"] ; {NO_FIELDS}
        fields.spatial = false
        fields.yearly = "iid"
        fields.anisotropy = true
        fields.anisotropy = true ; {NO_FIELDS} => the model has no fields
        selection.keep_fields = true ; selection.criterion = "aic"
        time_steps = "surveyed"
        mesh.knots = 7
        mesh.placement = "uniform"
        mesh.vertices = "wider.csv" ; {MESH}
        mesh.triangles = "falling.csv" ; {MESH}
        mesh.knots = 7 ; {MESH} => the mesh is supplied
        projection = "EPSG:3857"
        coordinates = ["x_km", "y_km"]
        components.pc = ["depth", "x_km"] ; formula = "density ~ year + pc1" ; components.pc = ["depth", "noise"]
        components.pc = ["depth", "noise"] => no term such as pc1
        response_scale = 1000
        grid = "grid" ; grid = none => another input
        grid_columns.depth = "4 - noise"
        grid_columns.deep = "depth > 2" => no term takes deep
        yearly_columns.pdo.climate = "enso" ; yearly_columns.pdo.climate = "pdo" => another input
        yearly_columns.pdo.climate = "pdo" => no term takes pdo
        aggregate = "mean"
        sensitivity.knots = [7]
        sensitivity.without.east = "x_km > 80"
        """,
    ),
    (
        "clusters",
        """
        category = "hake"
        formula = "log(cpue) ~ year + area"
        family = "gamma" ; family = "lognormal" ; formula = "cpue ~ year + area"
        family = "gamma" => there is no formula
        max_strata = 4
        max_strata = 2 ; k = 3 ; max_strata = none => k is larger
        weight = 0.1
        k = 3 ; k = 2
        """,
    ),
    (
        "cuts",
        """
        factors = ["depth"]
        min_records = 55
        """,
    ),
    (
        "nets",
        """
        source = "more_pairs" => another input
        reference = "new"
        interval = 0.5
        seed = 2
        """,
    ),
    (
        "by_age",
        """
        source = "cod" => another input
        lengths = "otoliths" => another input
        ages = "otoliths" => another input
        category = "hake"
        bin_cm = 5
        max_age = 3
        key = "threshold"
        min_fish = 100
        """,
    ),
    (
        "treatments",
        """
        truth = "fields" => another input
        category = "hake"
        replicates = 2
        samples = 16
        noise_sd = 0.3
        preference = 2
        knots = 5
        max_strata = 4 ; samples = 40
        cell_size = 2
        seed = 2
        """,
    ),
]

PRIORS = {
    "lognormal": {"median": 0.2, "cv": 0.5},
    "normal": {"mean": 0.2, "sd": 0.1},
    "half_normal": {"sd": 0.1},
    "beta": {"a": 2, "b": 5},
    "gamma": {"shape": 2, "rate": 9},
    "gamma_precision": {"shape": 4, "rate": 0.01},
}
OF_PRIORS = "\n".join(
    f"priors.tau.{key} = {2 * value} ; priors.tau.dist = '{dist}' ; "
    + " ; ".join(f"priors.tau.{name} = {one}" for name, one in keys.items())
    for dist, keys in PRIORS.items()
    for key, value in keys.items()
)
LOOSE = "sampler = { chains = 2, warmup = 50, draws = 20, retries = 1, min_ess = 1, max_rhat = 9, max_divergent_share = 1 }"
PRODUCTION = [
    ("north", OF_PRIORS),
    (
        "north",
        f"""
        catch = "catch" => another input
        indices = ["cpue.north"]
        shape = "schaefer"
        r_basis = "jabba"
        r_basis = "jabba" ; shape = "fox" => on either basis
        first_year = 1995
        last_year = 2015
        last_year = 20150 => the data end in 2020
        process_error_from = 2000
        process_error_from = 1980 => the model starts in 1991
        early_process_sd = 0.02 ; process_error_from = 2000
        early_process_sd = 0.02 => before process_error_from
        depletion_bounds = [0.02, 1.3]
        interval = 0.5
        seed = 3
        priors.k.sd_log = 0.5
        priors.k.lower = 50_000
        priors.r.upper = 1
        priors.z = 2
        priors.p0 = 0.5
        priors.sigma = 0.2
        priors.b = 0.5 ; index.cpue.hyperstability = "shared"
        priors.b = 0.5 => no index's hyperstability uses it
        priors.q_walk_sd = 0.2 ; index.cpue.q_change = "random_walk"
        priors.q_growth = 1.02 ; index.cpue.q_change = "trend"
        priors.bmsy_over_k = 0.4
        priors.bmsy_over_k = 0.3 => refused: r_basis = .jabba
        catch_cv = 0.1
        use_catch_se = true ; catch_cv = 0.1 => use_catch_se changes nothing
        effects.x.source = "pdo"
        effects.x.on = "recruitment" ; effects.x.source = "pdo"
        effects.x.lag = 1 ; effects.x.source = "pdo" ; effects.x.missing = "mean"
        effects.x.log = true ; effects.x.source = "cpue.south"
        effects.x.prior_sd = 0.2 ; effects.x.source = "pdo"
        effects.x.prior_sd = 0.2 ; effects.x.source = "pdo" ; effects.x.coefficient = 0.1 => the coefficient is fixed
        effects.x.coefficient = 0.1 ; effects.x.source = "pdo"
        effects.x.missing = "refuse" ; effects.x.source = "pdo" ; effects.x.lag = 1 => refused: no value for 1990
        effects.x.missing = "mean" ; effects.x.source = "pdo" => every year has a value
        effects.x.months = [6, 8] ; effects.x.source = "sst"
        effects.x.lat = [40.5, 41.5] ; effects.x.source = "sst"
        effects.x.lon = [150.5, 151.5] ; effects.x.source = "sst"
        effects.x.quantity = "ssb" ; effects.x.source = "twin" ; effects.x.missing = "mean"
        index.cpue.month = 7
        index.cpue.month = "mean"
        index.cpue.q = 1e-4
        index.cpue.q_change = "trend"
        index.cpue.hyperstability = 0.8
        index.cpue.cv = "none"
        index.cpue.cv.mean_of = "cpue.south" ; index.cpue.cv.mean_of = "cpue.north" ; index."cpue.south".exclude_years = [2000]
        index.cpue.cv.exclude_years = [2000] ; index.cpue.cv.mean_of = "cpue.north"
        index.cpue.cv.exclude_years = [200] ; index.cpue.cv.mean_of = "cpue.north" => lists 200
        index.cpue.fixed_sd = 0.1
        index.cpue.fixed_sd = 0.1 ; indices = ["cpue.north"] ; index."cpue.north".fixed_sd = 0 => every fitted series sets its own
        index."cpue.south".fixed_sd = 0.1 ; indices = ["cpue.north"] => refused: none of the fitted
        index.cpue.sigma = "shared"
        index.cpue.variance_multiplier = 2
        index.cpue.scale_to_mean = true
        index.cpue.exclude_years = [2000]
        index.cpue.exclude_years = [2200] => lists 2200, in which cpue has no value
        sampler.chains = 3
        sampler.warmup = 60
        sampler.draws = 30
        sampler.target_accept = 0.8
        sampler.retries = 1
        sampler.min_ess = 5000 ; {LOOSE}
        sampler.max_rhat = 1.000001 ; {LOOSE}
        sampler.max_divergent_share = 0 ; {LOOSE} ; sampler.target_accept = 0.501 ; sampler.draws = 2000
        """,
    ),
    (
        "pool",
        """
        members = ["south", "north"] => another input
        weights = [1, 3]
        same_catch = false => same_catch changes nothing
        interval = 0.5
        """,
    ),
    (
        "peels",
        """
        assessment = "south" => another input
        calendar = "other" => refused: no .calendars.other
        peels = 2
        cut = "one_year" ; assessment = "late"
        sampler.draws = 30
        """,
    ),
    (
        "chain",
        """
        assessment = "south" => another input
        advice = "limit" => another input
        peels = 2
        """,
    ),
]

INDEXED = 'procedures.one.rule = "trend"'
REFIT = 'procedures.one.refit.index = "cpue.north"'
WARM = "environment = { effect = 0.1, values = [1] }"
RIVAL = 'effects.rival = { source = "pdo", on = "productivity", coefficient = 0.5 }'
TUNED = 'procedures.one = { tune = { parameter = "catch_t", range = [0, 1000], metric = "mean_catch", target = 100 } }'
MANAGEMENT = [
    (
        "limit",
        """
        assessment = "south" => another input
        rules = ["flat"]
        max_index_gap = 0 ; assessment = "stale" => beyond max_index_gap
        interval = 0.5
        interval = 0.5 ; rules = ["trend"] => has no interval
        rules.flat.shape = "hockey_stick"
        rules.flat.breakpoint = 1 => the shape is "constant_f"
        rules.spare.shape = "constant_f" => no advice, projection or evaluation names it
        rules.stick.f_fraction = 0.5
        rules.stick.breakpoint = 4
        rules.stick.biomass_limit = 0.1
        rules.stick.dynamic_b0 = true
        rules.stick.max_change = 0.01
        rules.stick.breakpoint_b0 = 1 ; rules.stick.breakpoint = none
        rules.stick.breakpoint_t = 200_000 ; rules.stick.breakpoint = none
        rules.stick.biomass_limit_b0 = 0.1
        rules.stick.biomass_limit_t = 10_000
        rules.stick.percentile = 20
        rules.flat.max_increase = 0.1 ; rules.flat.max_change = 1 ; rules.flat.previous_limit_t = 900
        rules.flat.max_decrease = 0.1 ; rules.flat.max_change = 1 ; rules.flat.previous_limit_t = 9e4
        rules.stick.cap_below_breakpoint = false ; rules.stick.max_change = 0.01
        rules.flat.floor_t = 90_000
        rules.flat.ceiling_t = 900
        rules.flat.shares = { sea = 0.5 }
        limit = 9
        limit_b0 = 1
        calendar = "other" => refused: no .calendars.other
        options.own.catch_t = 100
        options.own.f = 0.1
        options.own.f_over_fmsy = 0.1
        rules.trend.previous_limit_t = 1000
        rules.trend.index = "cpue.south"
        rules.trend.recent_years = 1
        rules.trend.earlier_years = 1
        rules.trend.gain = 2
        """,
    ),
    (
        "outlook",
        """
        assessment = "south" => another input
        scenarios.one.catch_t = 100
        scenarios.one.f = 0.2 ; scenarios.one = { f = 0.1 }
        scenarios.one.f_over_fmsy = 0.2 ; scenarios.one = { f_over_fmsy = 0.1 }
        years = 4
        interim_catch_t = [100]
        scenarios.one.rule = "flat" ; scenarios.one = { rule = "stick" }
        climate.pdo.shift = 1 ; assessment = "driven"
        scenarios.one.climate.pdo.shift = 1 ; assessment = "driven"
        catch_levels_t = [100]
        kept_paths = 2
        autocorrelation = 0.5
        recruitment_years = [2010, 2015]
        process_error = false
        interval = 0.5
        seed = 2
        seed = 2 ; process_error = false => nothing is drawn
        """,
    ),
    (
        "aged_outlook",
        """
        refits = 1
        paths = 20
        recruitment_years = [2000, 2005]
        raw_deviations = true
        mean_recruitment = true
        raw_deviations = true ; mean_recruitment = true => mean_recruitment is true
        raw_deviations = true ; process_error = false => process_error is false
        """,
    ),
    (
        "loop",
        f"""
        assessment = "south" => another input
        procedures.one.rule = "flat"
        replicates = 5
        years = 5
        limit = 9
        interim_catch_t = [100]
        parameter_error = false
        interval = 0.5
        seed = 2
        steepness = 0.5 ; assessment = "aged" ; procedures.one = {{ catch_t = 100 }}
        productivity = 0.5
        scenarios.base.recruitment = 0.5
        recruitment = 0.7 ; scenarios.base.recruitment = 0.5 => every scenario sets its own
        recruitment_for = 1 ; recruitment = 0.5
        recruitment_for = 1 => recruitment is 1
        process_sd = 0.5
        autocorrelation = 0.5
        autocorrelation = "fitted"
        recruitment_years = [2010, 2015]
        scenarios.base.assessment = "south" => another input
        effects.rival.source = "enso" ; {RIVAL} => another input
        effects.rival.on = "recruitment" ; {RIVAL}
        effects.rival.coefficient = 0.1 ; {RIVAL}
        effects.rival.lag = 1 ; {RIVAL}
        climate.rival.shift = 1 ; {RIVAL}
        climate.rival.trend = 0.1 ; {RIVAL}
        climate.rival.values = [1] ; {RIVAL}
        climate.rival.years = [2000, 2001] ; {RIVAL}
        price.per_t = 2 ; price.per_t = 1
        price.sd = 0.1 ; price.per_t = 1
        price.flexibility = 0.5 ; price.per_t = 1
        price.at_catch_t = 10 ; price = {{ per_t = 1, flexibility = 0.5 }}
        price.at_catch_t = 10 ; price.per_t = 1 => the price has no flexibility
        limit_b0 = 0.99
        collapse = 1 ; recruitment = 0.5
        forage_b0 = 0.01 ; forage_b0 = 0.99
        kept_paths = 1
        procedures.one.tune.target = 200 ; {TUNED}
        procedures.one.tune.range = [1, 900] ; {TUNED}
        procedures.one.tune.metric = "mean_revenue" ; {TUNED} ; price.per_t = 2
        procedures.one.tune.metric = "mean_revenue" ; {TUNED} => refused: has no price
        procedures.one.tune.parameter = "f" ; {TUNED}
        procedures.one.tune.scenario = "over" ; {TUNED} ; scenarios = {{ base = {{}}, over.implementation_bias = 2 }}
        procedures.one.tune.scenario = "bass" ; {TUNED} => refused: Did you mean "base"
        procedures.one.catch_t = 5 ; {TUNED} => tuning finds its value
        procedures.one.tune = {{ parameter = "gain", range = [1, 2], metric = "p_green", target = 0.6 }} => refused: gain needs shape
        procedures.one.refit.hyperstability = 0.5 ; {REFIT}
        environment.effect = 0.2 ; {WARM}
        environment.values = [2] ; {WARM}
        environment.source = "enso" ; environment = {{ effect = 1, source = "pdo" }} => another input
        assessment_sd = 0.5
        assessment_autocorrelation = 0
        assessment_bias = 2
        assessment_bias = 2 ; {INDEXED} => no procedure applies a rule to the assessed biomass
        index_sd = 0.5 ; {INDEXED}
        hyperstability = 0.5 ; {INDEXED}
        scenarios.base.hyperstability = 0.5 => no procedure has an index rule or a refit
        implementation_sd = 0.5
        implementation_bias = 2
        data_lag = 2
        procedures.one.refit.index = "cpue.south" ; {REFIT}
        procedures.one.refit.shape = "fox" ; {REFIT}
        procedures.one.refit.k = 50_000 ; {REFIT}
        procedures.one.refit.fmsy = 0.4 ; {REFIT}
        procedures.one.refit.prior_sd = 0.1 ; {REFIT}
        procedures.one.refit.process_sd = 0.1 ; {REFIT}
        procedures.one.refit.index_sd = 0.1 ; {REFIT}
        """,
    ),
    (
        "life",
        """
        curve = "von_bertalanffy"
        l_inf_cm = 31
        k_per_day = 0.013
        t0_days = 100
        weight_a = 3e-3
        weight_b = 3
        maturity_cm = 25
        maturity_slope = -0.5
        days_between_batches = 5
        eggs_per_g = 200
        spawning_months = 4
        natural_mortality = [6, 2]
        natural_mortality = [6, 2, 1] => beyond oldest_days
        early_days = 125
        egg_dry_g = 1e-4
        larval_scale = 2e-4
        larval_exponent = -0.8
        juvenile_scale = 5e-3
        juvenile_exponent = -0.3
        oldest_days = 700
        female_share = 1
        dry_share = 0.25
        critical_dry_g = 0.004
        first_day = 1
        cv = 0.1
        cv_of.growth = 0.1
        scenarios.good.change = 0.1
        scenarios.good.cv = 0.1
        simulations = 2
        populations = 41
        individuals = 21
        interval = 0.5
        seed = 2
        """,
    ),
]
