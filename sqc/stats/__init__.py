"""The statistics of sqc, as a library: sequences or arrays in, frozen results out.

Impossible input raises ValueError. docs/methods.md says which function answers which question.

Each function describes its own parameters. These mean the same everywhere:
    defects, inspected  The defective items and all items: a count, or one for each group (machine or lot).
    standard, rates     The acceptable defect rate, and supposed true ones, as fractions (0.02 for 2%).
    per_unit            The counts are defects, several to a unit, and the rates defects per unit (Poisson).
    threshold           The defect rate that a confidence limit is compared with.
    confidence, alpha   The chance that an interval covers, and that a test rejects falsely: between 0 and 1.
    alternative         "greater", "less" or "two-sided": the departure that a test seeks.
    side                "lower", "upper" or "both": the limits wanted. Any other is the end of the range.
    adjustment          How groups share the error: "sidak" needs independent groups, "bonferroni" does not.
    coefficients        The c_i of Σ c_i p_i, one for each group. [1, -1] is a difference of two rates.
    comparisons         How many combinations were planned in advance. Only the method "gb" uses it.
    sequences           Each machine's results in production order: 1 for a defective item, 0 for a good one.
    lag                 The s of X_s and Y_s: items at most this many positions apart are compared.
    draws, seed         How many times to simulate, and a whole number that makes the simulation repeatable.
"""

from sqc.stats.binomial import clean_items_needed, lower_limit, lower_tail, upper_limit, upper_tail
from sqc.stats.contrasts import (
    CONTRAST_METHODS,
    ContrastInterval,
    RateDifferences,
    contrast_interval,
    contrast_multiplier,
    dependent_contrast_interval,
    poisson_contrast_interval,
    rate_differences,
    wilson_hilferty,
)
from sqc.stats.coverage import CoverageResult, contrast_coverage
from sqc.stats.dispersion import PChart, p_chart
from sqc.stats.expected_counts import (
    ExpectedCountSignal,
    expected_count_reach,
    expected_count_signal,
    expected_count_tail,
)
from sqc.stats.laws import Law, law
from sqc.stats.limits import (
    GivenRatesResult,
    HomogeneityResult,
    Limits,
    given_rates_test,
    homogeneity_test,
    poisson_limits,
    simultaneous_limits,
)
from sqc.stats.one_sample import BinomialTestResult, RateInterval, binomial_interval, binomial_test
from sqc.stats.planning import Delay, Plan, plan_sequential, plan_window
from sqc.stats.readings import (
    CapabilityIndex,
    ControlChart,
    ReadingCharts,
    capability_indices,
    far_from_normal,
    reading_charts,
)
from sqc.stats.rotation import LineRotationResult, line_rotation_test
from sqc.stats.sequence_laws import (
    SequenceDistribution,
    SequenceMoments,
    SequenceZResult,
    sequence_distribution,
    sequence_moments,
    sequence_z,
)
from sqc.stats.sequences import LineComparison, SequenceTestResult, compare_line, holm, sequence_test
from sqc.stats.sequential import Scan, SequentialRule, Stretch, sequential_rule
from sqc.stats.sequential_boundary import Boundary, one_level_boundary
from sqc.stats.standard import PowerResult, StandardTestResult, standard_test, standard_test_power
from sqc.stats.two_sample import MatchedPairsResult, TwoRateTestResult, matched_pairs_test, two_rate_test
from sqc.stats.wander import (
    BlockSpread,
    WelchIntervals,
    block_spread,
    block_swap_test,
    wandering_clean_items_needed,
    wandering_upper_limit,
    welch_intervals,
)

__all__ = [
    "CONTRAST_METHODS",
    "BinomialTestResult",
    "BlockSpread",
    "Boundary",
    "CapabilityIndex",
    "ContrastInterval",
    "ControlChart",
    "CoverageResult",
    "Delay",
    "ExpectedCountSignal",
    "GivenRatesResult",
    "HomogeneityResult",
    "Law",
    "Limits",
    "LineComparison",
    "LineRotationResult",
    "MatchedPairsResult",
    "PChart",
    "Plan",
    "PowerResult",
    "RateDifferences",
    "RateInterval",
    "ReadingCharts",
    "Scan",
    "SequenceDistribution",
    "SequenceMoments",
    "SequenceTestResult",
    "SequenceZResult",
    "SequentialRule",
    "StandardTestResult",
    "Stretch",
    "TwoRateTestResult",
    "WelchIntervals",
    "binomial_interval",
    "binomial_test",
    "block_spread",
    "block_swap_test",
    "capability_indices",
    "clean_items_needed",
    "compare_line",
    "contrast_coverage",
    "contrast_interval",
    "contrast_multiplier",
    "dependent_contrast_interval",
    "expected_count_reach",
    "expected_count_signal",
    "expected_count_tail",
    "far_from_normal",
    "given_rates_test",
    "holm",
    "homogeneity_test",
    "law",
    "line_rotation_test",
    "lower_limit",
    "lower_tail",
    "matched_pairs_test",
    "one_level_boundary",
    "p_chart",
    "plan_sequential",
    "plan_window",
    "poisson_contrast_interval",
    "poisson_limits",
    "rate_differences",
    "reading_charts",
    "sequence_distribution",
    "sequence_moments",
    "sequence_test",
    "sequence_z",
    "sequential_rule",
    "simultaneous_limits",
    "standard_test",
    "standard_test_power",
    "two_rate_test",
    "upper_limit",
    "upper_tail",
    "wandering_clean_items_needed",
    "wandering_upper_limit",
    "welch_intervals",
    "wilson_hilferty",
]
