"""Every constant of the default imputer that is a choice, with its reason.

Guards against overflow and division by zero stay beside the arithmetic that needs them.
"""

# The support: the values that a covariate may be imputed with.

FEW_VALUES = 12
"""A number with no more distinct values is a scale: it has no tails, and is imputed as itself."""

POINT_MASS = 0.08
"""The share of rows at which one value, such as 0, gets a parameter of its own."""

SMOOTHED_EXTREMES = 8
"""How many extreme values a smooth tail replaces. Their gaps are too wide to impute from."""

TAIL_REACH = {False: 2.0, True: 3.5}
"""How many normal scores a tail extends beyond the extreme value, by whether it is heavy. The
most extreme of three times as many missing values is within 2 in over 99 samples of 100."""

TAIL_LIMIT = {False: 1.0, True: 4.0}
"""No value lies further beyond the extreme than this multiple of its distance from the median."""

TAIL_STEP = 0.005
"""A tail's spacing in normal scores. An extreme outcome can fix a value to about twice this."""

BOUNDED_TAIL = -0.45
"""A fitted tail whose lognormal shape is below this is approaching a bound, and is not extended."""

NEARLY_EXACT = 0.1
"""A residual SD, over the response's, below which observed values are too far apart: R² = 0.99."""

MOST_GRID_POINTS, EXACT = 2**20, 1e-5
"""The size of the grid that then replaces them, and the least residual SD that it resolves."""

# Bins and candidates.

BIN_WIDTH = 0.3
"""In normal scores. Grouping then loses under 1% of a covariate's variance (Sheppard's 1/12)."""

MOST_BINS = 96
"""Time is linear in bins, which narrow when other covariates predict the column closely."""

FREE_LEVELS = 8
"""An ordered column with no more levels has a parameter for each."""

SPARE_CANDIDATES = 4
"""Further candidates from a cell's own bin. Without them, a value that its outcome confines to a
part of that bin never moves, and its row is wrongly counted as observed."""

LATTICE = 16
"""Candidates in each step of the search on a grid. Each step is a quarter as wide as the last."""

# Fitting and selecting the conditional models.

PRIOR_SCALE = 2.5
"""Of the Cauchy prior on each coefficient (Gelman et al. 2008), which tames perfect prediction."""

NOT_NORMAL = 12.0
"""Jarque and Bera's statistic above which errors are a mixture: the 0.25% point of chi² on 2 df."""

NEARLY_NORMAL = 0.97
"""A column's correlation with its normal scores above which the scores add nothing to it."""

ROWS_PER_TERM = 12
"""No term is added to a model with fewer rows for each coefficient."""

MOST_PRODUCTS = 150
"""How many interactions are candidates for one model. Their number grows as the columns' cube."""

SHORTLIST, MOST_AT_ONCE, MOST_ROUNDS = 24, 4, 12
"""Bounds on selection's cost: candidates kept a model, terms added a round, and rounds."""

MOST_PILOT_ROWS = 30_000
"""Models are selected on at most this many rows. Targeting, which uses all, corrects the rest."""

LEAST_OBSERVED = 10
"""With fewer observed values of a column in the analysis' subset, other rows are modelled too."""

SECONDARY_GAIN, MOST_SECONDARY = 8, 3
"""The gain in AIC at which an auxiliary column is modelled as an outcome; and how many may be."""

BASELINE_PENALTY = 1.5
"""What BIC charges for each bin's free count in a density-ratio model: about its expected gain."""

DECISIVE_LOG_HAZARD = 25
"""Over so wide a range of log hazards, the covariates decide the censoring time."""

# Clusters.

MOST_RANDOM_INTERCEPTS, MOST_RANDOM_EFFECTS = 12, 4
"""For the levels of a factor, and in the outcome's model. Time grows as their number's cube."""

RANDOM_SLOPE_EVIDENCE = 2.0
"""The score statistic, in standard errors, at which a slope is allowed to vary between clusters."""

RANDOM_EFFECT_PRIOR_SD = 5.0
"""The scale of a prior on each effect's SD, which a few clusters would leave unbounded."""

SPARSE_CLUSTER = 4
"""Missing values for each observed one, at which Gibbs sampling mixes slowly in a cluster."""

# Targeting.

REPLICATES = 24
"""Pairs of imputations of the observed cells, from which the bias is estimated. Their Monte Carlo
variance is then under a tenth of the variance between imputations, and is counted in it."""

MOST_LEVERAGE = 0.5
"""An outlier's scores overstate its leverage, so no row's error is more than doubled for it."""

CANDIDATES = 6
"""Completions of each row among which the tilt chooses. Time is linear in them."""

BIAS_PRIOR_SCALE = 1.0
"""The least prior SD of the bias, over that of the noise that imputation adds to an estimate."""

AMPLE_DF = 50
"""A variance that rests on so many rows is taken as known, and is not widened."""

TILT_RIDGE = 0.01
"""Keeps the tilt finite where no choice of candidates reaches the target. It costs 1% of that."""

MOST_CROSS_PRODUCTS = 150
"""With no analysis, a table with more is not targeted. Time grows as their square."""

CHUNK = 24_000
"""How many rows, over all pairs, are imputed again at once. It bounds memory."""
