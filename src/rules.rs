//! Every threshold that decides a verdict, a warning or a piece of advice.
//!
//! Each says why it stands where it does, and names the test, in Rust or in Python, that measures it on valid problems.
//! The tolerances of solvers and of quadrature rules stay with their methods.

// Do the samples contradict their log-ratios?

/// In standard errors, for a fitted model, a table and the energies of states alike. Two tests at this level raise
/// under one false alarm in a thousand. Tests: `a_table_in_the_wrong_units_contradicts_itself_and_a_right_one_does_not`,
/// `a_wrong_model_is_told_from_its_own_normaliser`, `simulated_ladders_show_the_predicted_variance_and_raise_no_false_alarm`.
pub const CONTRADICTION: f64 = 3.6;
/// The independent rows at which such a test allows a chain twice its measured variance, as a chain that has missed a
/// tail looks less correlated than it is. Test: `intervals_cover_from_independent_rows_to_sticky_chains`.
pub const SHORT_CHAIN: f64 = 100.0;
/// A log-odds beyond this counts as infinite, so that no single row fails a test. Test:
/// `huge_log_ratios_act_as_infinite_ones`.
pub const CERTAIN: f64 = 30.0;
/// The chance that a table at the true parameters, or chains that agree, fail their χ² test. Test:
/// `small_light_tailed_tables_raise_no_false_alarm`.
pub const CHI_SQUARE_ALARMS: f64 = 1e-3;
/// A table's parameters may have been estimated from another sample of its size, which doubles that statistic. Test:
/// `a_plan_for_a_lattice_matches_a_fit_raises_no_false_alarm_and_refuses_a_poor_noise`.
pub const ESTIMATED_ELSEWHERE: f64 = 2.0;
/// A step to the optimum that changes log q by less than this, in root mean square, is of no account. Test:
/// `predictions_from_tables_are_unbiased_with_calibrated_errors`.
pub const MATERIAL_STEP: f64 = 0.1;

// Do the samples overlap?

/// With less overlap than this, in points, the variance of ĉ exceeds 1/4 and is itself a guess. Test:
/// `more_noise_never_turns_an_answer_into_a_refusal`.
pub const LEAST_OVERLAP: f64 = 4.0;
/// With less than this, the error of a standard error exceeds a tenth. Test:
/// `a_noise_matched_to_the_data_leaves_log_z_covered`.
pub const THIN_OVERLAP: f64 = 25.0;
/// Below this share of the overlap of equal densities, a better noise would at least halve the errors. Test:
/// `the_bias_of_log_z_under_a_poor_noise_is_not_left_unsaid`.
pub const POOR_OVERLAP: f64 = 0.25;
/// Below this share at its start, NCE's objective is too flat to steer by. Test:
/// `the_optimum_is_reached_from_a_poor_start`.
pub const DISTANT_START: f64 = 0.05;
/// Parameters above which the overlap is counted for each, and a hopeless fit takes long to fail. Test:
/// `a_wide_table_names_its_dependent_scores_and_one_that_can_separate_is_refused`.
pub const MANY_PARAMETERS: usize = 100;
/// With less overlap than this for each of those, under 92% of the 95% intervals hold the truth. Test:
/// `wide_tables_match_plain_algebra_in_either_precision_and_on_any_threads`.
pub const CROWDED: f64 = 1.25;

// Is a parameter infinite, or not identified?

/// At a finite optimum Newton's next step is far shorter. At an infinite one it moves some log-density by about one.
/// Test: `separated_cells_need_the_ridge_and_are_told_so`.
pub const SEPARATING_STEP: f64 = 0.2;
/// A parameter is named as infinite if it makes this share of the largest change along that step. Test:
/// `every_estimator_names_every_failure`.
pub const SEPARATING_SHARE: f64 = 0.3;
/// A row whose log-odds lie beyond this has no weight, so its moves show nothing. Test:
/// `huge_log_ratios_act_as_infinite_ones`.
pub const WEIGHTLESS: f64 = 200.0;
/// The share of a score's square that the others must leave unexplained. Tables are often saved with six digits, which
/// blurs an exact dependence to about this. Test: `dependent_or_constant_columns_are_named`.
pub const SAMPLE_RANK_THRESHOLD: f64 = 1e-10;
/// The same where a fit is singular already, so that scores just above that share are not taken for separation. Test:
/// `the_real_cause_is_named_in_place_of_separation`.
pub const NEARLY_DEPENDENT: f64 = 1e-8;

/// A parameter whose standard error is this many times its size, and whose score fades as it grows, is on its way to
/// infinity. So is one without an error that has grown this many times, while its score has faded as much. A finite optimum is that near to the limit in under one sample in two hundred. Test:
/// `a_student_t_keeps_its_signs_and_never_runs_away`.
pub const RUNAWAY: f64 = 100.0;
/// Parameters above which a model that is not linear is taken for a network: no start is guessed for it, and a ridge is the
/// remedy when its weights do not settle. Test: `a_network_that_does_not_settle_is_told_of_the_ridge`.
pub const NETWORK_PARAMETERS: usize = 30;
/// A score fades if it varies this many times less at twice the parameter. Test:
/// `every_estimator_names_every_failure`.
pub const FADING: f64 = 1.5;
/// Beyond this size, with an error as many times larger again, a score is all rounding. The same test.
pub const ALL_ROUNDING: f64 = 1e6;
/// By how much log-likelihood a model must tell data from noise worse than a coin does, for its start to be blamed. Test:
/// `the_optimum_is_reached_from_a_poor_start`.
pub const WORSE_THAN_CHANCE: f64 = 10.0;

/// A density must fall faster than r^−(d + this) to count as integrable. Test:
/// `log_z_is_withheld_where_there_is_none_and_only_there`.
pub const SLOWEST_DECAY: f64 = 0.01;
/// The likely bias of −c in its standard errors, or the parameters for each row, from which that bias is removed. Test:
/// `log_z_is_covered_with_many_parameters`.
pub const CORRECTED_BIAS: (f64, f64) = (0.3, 0.05);
/// The same from which its interval covers under 90% if it stays. The same test.
pub const BIAS_OF_C: (f64, f64) = (0.66, 0.1);
/// The parameters for each row from which the jackknife leaves enough of it to matter. The same test.
pub const REMAINING_BIAS: f64 = 0.4;

// Does score matching apply?

/// From this tail index on, its terms have next to no mean. Test: `score_matching_is_refused_where_it_does_not_apply`.
pub const MEANLESS_INDEX: f64 = 0.9;
/// No estimator has less variance than maximum likelihood, so one with this share of it has collapsed onto a kink. Test:
/// `score_matching_is_refused_where_it_does_not_apply`.
pub const COLLAPSED: f64 = 1e-4;

// Does an average mean anything?

/// Fewer effective terms than this cannot show their own spread. Test: `one_sample_is_enough_for_importance_sampling`.
pub const FEWEST_EFFECTIVE: f64 = 5.0;
/// With this many no single one matters, whatever the shape of the tail. Test:
/// `heavy_tails_are_reported_with_their_index_and_light_ones_pass`.
pub const PLENTY_EFFECTIVE: f64 = 2000.0;
/// Unbounded terms are not trusted if fewer are effective than this number and this share, as the points that would carry
/// the mean are then yet to be drawn. Test: `a_finite_mean_that_the_draws_do_not_reach_is_never_a_confident_number`.
pub const THIN_EFFECTIVE: (f64, f64) = (300.0, 0.02);
/// From this tail index on, the terms have no variance. Test: `small_light_tailed_tables_raise_no_false_alarm`.
pub const HEAVY_INDEX: f64 = 0.5;
/// Above this one their average converges too slowly to use (Vehtari et al., Pareto smoothed importance sampling). Test:
/// `sampling_owns_up_where_its_error_means_nothing`.
pub const USABLE_INDEX: f64 = 0.7;
/// A standard error above this share of a prediction says that the sample is too small to linearise. Test:
/// `the_standard_error_is_calibrated`.
pub const SAMPLING_TOLERANCE: f64 = 1.0 / 3.0;

// Are the rows a chain, and a good one?

/// The chance that independent rows are taken for a chain. Test: `independent_and_sorted_rows_are_no_chain`.
pub const CHAIN_ALARMS: f64 = 5e-4;
/// Once so many states are clearly chains, all are taken for such, as one sampler made them. Test:
/// `intervals_cover_on_chains_with_unequal_counts_and_unsampled_states`.
pub const TELLING_STATES: usize = 3;
/// The rows of each source from which a column's values can show that it labels sets or holds weights. Test:
/// `a_label_or_a_weight_among_the_scores_is_named`.
pub const TELLING_ROWS: usize = 10;
/// By how many standard errors neighbouring states must move together to be put on one clock. Up to four lengths of time
/// are tried. Test: `states_on_one_clock_are_recognised_and_covered_and_separate_ones_are_left_alone`.
pub const COUPLING: f64 = 3.6;
/// The sums of twenty stretches show a slower drift if they vary this many times as much as the short lags explain. That
/// is χ² at the level 0.001 for a chain, and 0.1 for states on one clock, whose slow exchange makes such drifts the rule.
/// Test: `a_weak_and_slow_drift_beneath_white_noise_is_covered`.
pub const SLOW_DRIFT: (f64, f64) = (2.2, 1.4);
/// Fewer autocorrelation times than this cannot measure that time. Test: `short_or_disagreeing_chains_are_named`.
pub const FEWEST_TIMES: f64 = 40.0;
/// Chains disagree above Gelman and Rubin's R̂ of the second number, and above the first if a χ² test confirms it. Test:
/// `a_marginal_likelihood_from_random_walk_metropolis_is_covered`.
pub const R_HAT: (f64, f64) = (1.01, 1.1);

/// By how many standard errors the start of the chains may differ from their later halves. Their terms are skewed and
/// their correlation is a guess, so this is far above a normal level. Test: `a_warm_up_is_named_and_settled_chains_are_not`.
pub const DRIFT: f64 = 4.5;
/// The chance that settled states are said to drift. Test: `equilibration_is_named_and_dropping_it_restores_the_coverage`.
pub const DRIFT_ALARMS: f64 = 0.01;
/// A stretch of this many different rows that comes again was written twice, unless more than this share of the other rows
/// recur by chance. Test: `rows_that_a_restart_wrote_twice_count_once_and_ties_count_each`.
pub const REPLAY: (usize, f64) = (8, 0.2);
/// Energies are filed under the wrong samples if they are this many times as correlated between states as within one, and
/// more by this many standard errors. Test: `swapped_axes_are_refused_and_correlated_states_are_not`.
pub const SWAPPED_AXES: (f64, f64) = (2.0, 4.0);
/// An unsampled state is a poor zero if it makes this share of the largest variance. Test:
/// `a_barely_covered_zero_is_named_and_any_state_can_take_its_place`.
pub const POOR_REFERENCE: f64 = 0.75;
/// Rows are copies if at least this many recur, and this many times as many as rounding would tie. Test:
/// `copies_count_as_one_draw_and_ties_do_not`.
pub const COPIES: (usize, f64) = (10, 10.0);
/// A variable with no more values than this, beside one with ten times as many, is discrete. Test:
/// `a_column_that_has_no_density_is_named`.
pub const DISCRETE_VALUES: usize = 10;

/// A cell of this size that is so many times any other in its column is a code for no data. Test:
/// `a_code_for_no_data_is_named_and_heavy_tails_are_not`.
pub const NO_DATA: (f64, f64) = (1e15, 1e10);

/// From this many groups on, their jackknife covers 90%. Test: `twelve_groups_cover_and_fewer_are_warned_of`.
pub const FEWEST_GROUPS: usize = 12;
/// A group is indispensable if without it some direction keeps less than this share of its information. It then alone
/// determines each coefficient on which it has more than the second share. Test:
/// `a_level_of_one_group_keeps_its_variance_and_is_named`.
pub const LONE_GROUP: (f64, f64) = (0.01, 0.2);
/// Rows that look like a chain are warned of if that would widen an error by this factor. Test:
/// `the_order_of_a_table_changes_no_number`.
pub const WIDER_AS_CHAINS: f64 = 1.1;
/// The noise rows of sets depend on each other if their part of the terms varies this many times as much as it would
/// otherwise. Test: `the_noise_s_share_is_that_of_a_redraw_in_every_layout`.
pub const SHARED_NOISE: f64 = 2.0;
/// The formula for the noise's share of sets is dropped if its odds are this many times what the jackknife allows, which may
/// be low by the second number over the root of the sets. Test:
/// `the_noise_s_share_of_a_choice_among_categories_is_that_of_a_redraw`.
pub const OVERSTATED_SHARE: (f64, f64) = (1.5, 5.0);
/// Above this share, the rows that sets need cannot be told from the share. Test:
/// `advice_for_heavy_tails_is_a_lower_bound_that_leads_to_enough`.
pub const SATURATED_SHARE: f64 = 0.9;
/// The chance that a right model seems to move with the amount of noise. Test:
/// `an_estimate_that_moves_with_the_noise_is_warned_of_and_a_right_one_is_not`.
pub const MOVING_ALARMS: f64 = 1e-3;

// Can a sampler's populations be trusted?

/// Of its 32 groups, weighted by their estimates of Z, fewer effective ones than the first give no answer, and fewer than the
/// second a warning. Test: `populations_that_disagree_say_so`.
pub const AGREEING_GROUPS: (f64, f64) = (5.0, 22.0);
/// With this share of a variable's variance between the groups, each is worth under fifty draws. The same test.
pub const BETWEEN_POPULATIONS: f64 = 0.02;
/// With fewer effective draws, other parameters get a sampler of their own for their log Z. Test:
/// `every_command_serves_a_sampled_model`.
pub const REWEIGHTED_DRAWS: f64 = 1000.0;

// Are angles in radians?

/// Angles whose largest lies beyond the first size may be degrees, and beyond the second they are taken to be. Test:
/// `rows_off_the_space_are_told_what_to_do`.
pub const DEGREES: (f64, f64) = (2.0 * std::f64::consts::TAU, 60.0);
/// n·R² of a harmonic beyond which angles are not uniform, by Rayleigh's test at the level 0.0001. Test:
/// `rounded_rows_percent_and_any_turn_give_the_same_fit`.
pub const RAYLEIGH: f64 = 9.2;

// Is one fit better than another?

/// A difference in log-likelihood below this decides nothing, however small its error. Test:
/// `a_needless_parameter_is_not_found_better`.
pub const LEAST_DIFFERENCE: f64 = 2.0;

// Advice, which changes no verdict.

/// The largest share of any variance that automatic noise leaves to the noise: 2.5% of an error. Test:
/// `automatic_noise_leaves_little_of_each_variance`.
pub const ENOUGH_NOISE_SHARE: f64 = 0.05;
/// From this share on, more noise would lower an error by an eighth.
pub const LARGE_NOISE_SHARE: f64 = 0.25;
/// From this share of a trace on, the other parameters hardly count.
pub const DOMINANT: f64 = 0.9;
/// The share of the data that a cut-off may discard without a warning.
pub const LARGE_CUT: f64 = 0.1;
/// The variance of ĉ at a known θ, over that of a noise that overlaps by half, from which a ladder gains a factor of ten.
pub const NEEDS_LADDER: f64 = 500.0;

/// A column of a term with more distinct numbers than this is no factor, and a word in it is a slip.
pub const NUMBERS_AMONG_LEVELS: usize = 20;

/// The share of a row's mass that a thorough search may find beyond its integral.
pub const MISSED_MASS: f64 = 1e-4;

/// The share of a moment that may come from a row's far tails, beyond which the moment may not exist.
pub const TAIL_SHARE: f64 = 1e-3;

/// The squared mean of an estimator's terms at one row, over their mean square, beyond which it misses the truth.
pub const BIASED_TERMS: f64 = 1e-7;
