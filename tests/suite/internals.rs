//! Properties of inner parts, which no public call shows sharply enough.

use asym::internals::*;
use asym::nalgebra::{self, DMatrix, DVector};
use asym::{Batch, Boltzmann};
use std::f64::consts::PI;

mod cross_check {
    use super::*;

    #[test]
    fn a_wrong_integral_is_contradicted_and_a_right_one_is_not() {
        let check = |value: f64| {
            discrepancy(
                &Span::between(0.0, 2.0, false),
                &[Total { value, size: value, ..Total::default() }],
                |nodes, combine| {
                    let mut points = Batch::new(1, nodes.len());
                    points.row_mut(0).iter_mut().zip(nodes).for_each(|(value, node)| *value = node.x.round().exp());
                    combine(&points);
                },
            )
        };
        let exact = 2.0_f64.exp_m1();
        assert!(check(exact) == 0.0 && (check(1.00001 * exact) / 1e-5 - 1.0).abs() < 0.01);
    }

    #[test]
    fn sampling_finds_a_mode_that_the_map_lacks() {
        let modes = vec![Mode { centre: vec![0.0; 2], factor: nalgebra::DMatrix::identity(2, 2), of_data: true }];
        let support = vec![(f64::NEG_INFINITY, f64::INFINITY); 2];
        let map = MassMap {
            has_joint_poles: false,
            walls: Vec::new(),
            support,
            lattice: false,
            exact: false,
            modes,
            marks: Vec::new(),
            crests: Vec::new(),
            log_mass: 0.0,
        };
        let floor = |weight: f64| {
            let bump = |x: f64, y: f64| (-0.5 * (x * x + y * y)).exp() / (2.0 * PI);
            sampled_mass_floor(&map, &|points, values| {
                for ((value, &x), &y) in values.iter_mut().zip(points.row(0)).zip(points.row(1)) {
                    *value = (bump(x, y) + weight * bump(x - 7.0, y - 3.0)).ln();
                }
            })
        };
        assert!(floor(0.0) < 1.0 && floor(1.0) > 1.0);
    }
}

mod cell {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::support::seeded(5000))]

        #[test]
        fn the_quick_reader_gives_the_same_bits_as_the_standard_library(text in "-?[0-9]{1,2}\\.[0-9]{1,18}([eE]-?[0-9])?", end in "[,;\\t\\né]") {
            let (value, length) = leading_number(format!("{text}{end}0.12345678901234567").as_bytes()).unwrap();
            prop_assert_eq!((value.to_bits(), length), (text.parse::<f64>().unwrap().to_bits(), text.len()));
        }
    }
}

mod bins {
    use super::*;

    #[test]
    fn the_rule_keeps_the_moments_of_spread_and_of_concentrated_mass() {
        for points in
            [vec![0.3], vec![-0.5, 0.7], vec![0.9, 0.9001, 0.9002], (0..50).map(|k| f64::from(k).sin()).collect()]
        {
            let moments =
                std::array::from_fn(|k| points.iter().map(|x| x.powi(k as i32)).sum::<f64>() / points.len() as f64);
            let rule = gauss_rule(moments);
            for (k, moment) in moments.iter().enumerate() {
                assert!((rule.iter().map(|(x, weight)| weight * x.powi(k as i32)).sum::<f64>() - moment).abs() < 1e-9);
            }
        }
    }
}

mod conditionals {
    use super::*;
    use asym::{Items, Model};

    fn check(model: &dyn Model, values: &[Vec<f64>]) {
        let (points, count) = (Rule::of_values(values).unwrap().batch(0).0, model.parameters().len());
        let (theta, network) =
            (Vec::from_iter((0..count).map(|k| ((k * k) as f64).sin())), model.capabilities().network().unwrap());
        let (mut values, mut flipped, mut curvature) =
            (vec![0.0; points.len()], Batch::new(count, points.len()), DMatrix::zeros(count, count));
        terms(model, &theta, &points, &mut values, &mut flipped);
        add_curvature(model, &theta, &points, &mut curvature);
        let (mut gradient, mut direct, twice) = (vec![0.0; count], flipped.clone(), vec![2.0; points.len()]);
        assert!((network.add_sums(&theta, &points, Some(&twice), &mut gradient) - 2.0 * sum(&values)).abs() < 1e-9);
        gradients(model, &theta, &points, &mut direct);
        for (k, total) in gradient.iter().enumerate() {
            assert!((total - 2.0 * sum(flipped.row(k))).abs() < 1e-9);
            assert!(direct.row(k).iter().zip(flipped.row(k)).all(|(a, b)| (a - b).abs() < 1e-11));
        }
        assert!((network.curvature(&theta, &[points], Some(&twice)) - curvature * 2.0).amax() < 1e-9);
    }

    #[test]
    fn the_fields_give_what_changing_each_unit_does() {
        check(&Boltzmann::new(DMatrix::zeros(5, 5)).unwrap(), &vec![vec![-1.0, 1.0]; 5]);
        let levels = [vec![1, 2, 3], vec![0, 1], vec![2, 3, 5, 6]];
        let values = [vec![1.0, 2.0, 3.0], vec![0.0, 1.0], vec![2.0, 3.0, 5.0, 6.0], vec![-0.7, 1.2]];
        for model in [Items::ordinal(&levels, &["u"]), Items::potts(&levels, &["u"])] {
            check(&model.unwrap(), &values);
        }
    }
}

mod partition {
    use super::*;

    #[test]
    fn it_equals_the_sum_over_all_states() {
        for dim in 1..9 {
            let weights =
                DMatrix::from_fn(dim, dim, |i, j| if i <= j { ((3 * i + 7 * j + 1) as f64).sin() } else { 0.0 });
            let energy = |state: usize| {
                let spin = |i: usize| if state >> i & 1 == 1 { 1.0 } else { -1.0 };
                let term = |(i, j): (usize, usize)| weights[(i, j)] * spin(i) * if i == j { 1.0 } else { spin(j) };
                (0..dim).flat_map(|j| (0..=j).map(move |i| (i, j))).map(term).sum::<f64>()
            };
            let plain = (0..1 << dim).map(|state| energy(state).exp()).sum::<f64>().ln();
            assert!((log_z(&weights) - plain).abs() < 1e-12, "{dim}");
        }
    }
}

mod dense {
    use super::*;

    #[test]
    fn products_over_several_panels_match_plain_ones() {
        let tall = DMatrix::from_fn(PANEL + 37, 5, |i, j| ((3 * i + 11 * j) as f64).sin());
        let plain = &tall * tall.transpose();
        assert!((product(view(&tall), view(&tall).transpose()) - &plain).amax() < 1e-13);
        assert!((symmetric_product(view(&tall), view(&tall).transpose()) - plain).amax() < 1e-13);
    }
}

mod elementary {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::support::seeded(2000))]

        #[test]
        fn exp_and_ln_match_the_standard_library(x in -708.0..709.0_f64, shrink in 0..40_i32) {
            let x = x / 2.0_f64.powi(shrink);
            prop_assert!((exp(x) / x.exp() - 1.0).abs() < 5e-16);
            let y = x.exp();
            prop_assert!((ln(y) - y.ln()).abs() <= 6e-16 * y.ln().abs());
        }
    }

    #[test]
    fn the_ends_of_the_range_are_exact() {
        assert_eq!(exp(f64::NEG_INFINITY), 0.0);
        assert_eq!(exp(f64::INFINITY), f64::INFINITY);
        assert_eq!(ln(0.0), f64::NEG_INFINITY);
        assert_eq!(ln(f64::INFINITY), f64::INFINITY);
        assert!(exp(f64::NAN).is_nan() && ln(f64::NAN).is_nan());
        assert_eq!(logistic_pair(f64::INFINITY), (1.0, 0.0));
    }
}

mod factor {
    use super::*;

    #[test]
    fn small_and_blocked_factors_whiten_invert_and_find_the_weakest_direction() {
        for size in [7, 3 * BLOCKED] {
            // Equal correlations of −0.99/(size − 1) leave the sum of all coordinates the eigenvalue 0.01.
            let unit = DMatrix::from_fn(size, size, |i, j| if i == j { 1.0 } else { -0.99 / (size - 1) as f64 });
            let matrix = rescale(unit.clone(), &DVector::from_fn(size, |k, _| 10.0_f64.powi(k as i32 % 9 - 4)));
            let (factor, identity) = (Factor::new(&matrix, 0.0).unwrap(), DMatrix::identity(size, size));
            assert!((factor.whitening().transpose() * &matrix * factor.whitening() - &identity).amax() < 1e-10);
            assert!((factor.weakest() / 0.01 - 1.0).abs() < 1e-3);
            assert!((factor.into_unit_inverse().0 * unit - identity).amax() < 1e-10);
            assert!(Factor::new(&-matrix, 0.0).is_none());
        }
    }
}

mod gram {
    use super::*;

    #[test]
    fn sums_match_plain_matrix_products_for_ragged_sizes() {
        let sizes = [(1, 1, 5), (7, 2, 256), (17, 3, 61), (101, 2, 203)];
        let precisions = [(Precision::Double, 1e-12), (Precision::Single, 1e-4)];
        for ((size, count, len), (precision, tolerance)) in
            sizes.into_iter().flat_map(|size| precisions.map(|other| (size, other)))
        {
            let entry = |row: usize, index: usize| ((row * 31 + index * 7) as f64).sin();
            let filled = |rows| {
                let mut batch = Batch::new(rows, Batch::CAPACITY);
                (0..rows).for_each(|row| batch.row_mut(row).fill(f64::NAN));
                batch.resize(len);
                for (row, index) in (0..rows).flat_map(|row| (0..len).map(move |index| (row, index))) {
                    batch.row_mut(row)[index] = entry(row, index);
                }
                batch
            };
            let mut grams = Grams::new(size, 0..count, precision);
            (0..40).for_each(|_| grams.add(&filled(size), &filled(count)));
            for (k, sum) in grams.finish().iter().enumerate() {
                let plain = DMatrix::from_fn(size, size, |i, j| {
                    (0..len).map(|n| entry(k, n) * entry(i, n) * entry(j, n)).sum::<f64>()
                });
                assert!((sum / 40.0 - plain).amax() < tolerance);
            }
        }
    }
}

mod scalar_integral {
    use super::*;

    #[test]
    fn batches_give_what_single_points_give() {
        let bump = |rate: f64, u: f64| (-rate * (u - 0.3).powi(2)).exp();
        let evaluate = |rates: &[f64], nodes: &[f64]| {
            rates.iter().flat_map(|&rate| nodes.iter().map(move |&u| bump(rate, u))).collect()
        };
        let singly = |rate: f64| Some(quadrature::integrate(|u| bump(rate, u), 0.0, 1.0, 1e-12).integral);
        let found = batched_integrals(&[2000.0, f64::NAN, 0.0], evaluate, 1e-12);
        assert_eq!(Vec::from_iter(found.iter().map(|found| Some((*found)?.0))), [singly(2000.0), None, singly(0.0)]);
    }

    #[test]
    fn tiny_integrands_keep_their_digits_and_bad_ones_are_refused() {
        let tiny = integral(&|x| 1e-30 * x.cos(), 1e-30, 0.0, 40.0).unwrap();
        assert!((tiny / (1e-30 * 40.0_f64.sin()) - 1.0).abs() < 1e-11);
        assert!(integral(&|x| 1.0 / x, 1.0, 0.0, 1.0).is_err());
        assert!(integral(&|x| (x - 0.5).sqrt(), 1.0, 0.0, 1.0).is_err());
    }
}

mod search {
    use super::*;

    #[test]
    fn a_root_is_located_to_the_last_digits_or_not_at_all() {
        // Only bisection finds a jump, and from this far it takes some thousand steps.
        let found = root(|x| (x - 1e-200).signum(), -1e100, 1e100).unwrap();
        assert!((found / 1e-200 - 1.0).abs() < 1e-12, "{found:e}");
        assert_eq!(root(|x| x * x + 1.0, -1.0, 1.0), None);
    }
}

mod special {
    use super::*;

    /// The values are from mpmath.
    #[test]
    fn the_values_have_fourteen_digits() {
        let cases = [
            (erfc(0.6), 0.396_143_909_152_074_1),
            (erfc(1.5), 0.033_894_853_524_689_274),
            (erfc(5.0), 1.537_459_794_428_035e-12),
            (erf(-0.3), -0.328_626_759_459_127_4),
            (ln_gamma(-0.5), 1.265_512_123_484_645_4),
        ];
        for (found, exact) in cases {
            assert!((found / exact - 1.0).abs() < 2e-14, "{found} {exact}");
        }
    }
}

mod wide {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::support::seeded(2000))]

        #[test]
        fn sums_and_products_follow_their_logarithms(a in -3000.0..3000.0_f64, gap in -900.0..900.0_f64) {
            let (x, y) = (Wide::exp(a), Wide::exp(a + gap));
            prop_assert!(((x * y.recip()).ln() + gap).abs() < 1e-12);
            prop_assert!(((x + y).ln() - a - softplus(gap)).abs() < 2e-12);
            prop_assert_eq!((x - y).sign(), -gap.signum());
        }
    }
}

mod draw {
    use super::*;

    #[test]
    fn a_path_is_cut_at_the_frame_and_broken_where_it_is_not_finite() {
        let path = [(0.0, 0.5), (0.2, 1.5), (0.4, 0.5), (0.5, f64::NAN), (0.6, 0.2), (0.8, 0.2), (0.9, f64::INFINITY)];
        let rounded = |run: &Vec<(f64, f64)>| {
            run.iter().map(|(x, y)| ((x * 100.0).round() as i32, (y * 100.0).round() as i32)).collect::<Vec<_>>()
        };
        let runs: Vec<_> = clip(&path).iter().map(rounded).collect();
        assert_eq!(runs, [[(0, 50), (10, 100)], [(30, 100), (40, 50)], [(60, 20), (80, 20)]]);
    }
}

mod digits {
    use super::*;

    #[test]
    fn digits_stop_where_the_error_begins() {
        assert_eq!(bounded(46.438437214826, 1e-12, 10), "46.43843721");
        assert_eq!(bounded(46.438437214826, 3e-4, 10), "46.438");
        assert_eq!(bounded(27230042778218.25, 1e3, 10), "2.723004278e13");
        assert_eq!(bounded(3e-17, 1e-14, 6), "0");
        assert_eq!(sampled(46.43843, 0.083), "46.438");
        assert_eq!(sampled(0.0096, 0.021), "0.010");
        assert_eq!(sampled(-0.0004, 0.017), "0.000");
        assert_eq!((sampled(43_012.0, 2840.0), error(2840.0)), ("43000".into(), "2800".into()));
    }
}

mod autocorrelation {
    use super::*;
    use rand::RngExt;

    #[test]
    fn an_autoregression_has_its_known_time() {
        for rho in [0.0_f64, 0.5, 0.9] {
            let (mut rng, mut x) = (stream(0, Purpose::Calibration, 0), 0.0);
            let mut step = || {
                x = rho * x + (1.0 - rho * rho).sqrt() * rng.sample::<f64, _>(rand_distr::StandardNormal);
                x
            };
            let values: Vec<f64> = (0..200_000).map(|_| step()).collect();
            let time = sum_variance(&values, &[50_000; 4]) / 200_000.0;
            assert!((time * (1.0 - rho) / (1.0 + rho) - 1.0).abs() < 0.1, "{rho}: {time}");
        }
    }

    #[test]
    fn chains_that_never_move_count_as_one_draw_each() {
        let levels = (0..100).map(|chain| f64::from(chain) - 49.5);
        let values: Vec<f64> = levels.clone().flat_map(|level| [level; 50]).collect();
        let from_their_totals = levels.map(|level| (50.0 * level).powi(2)).sum::<f64>() * 100.0 / 99.0;
        assert!((sum_variance(&values, &[50; 100]) / from_their_totals - 1.0).abs() < 0.05);
    }
}

mod tail_index {
    use super::*;

    #[test]
    fn bounded_terms_with_a_pile_up_are_not_heavy() {
        let two_humps = |x: f64| x * x * (-x * x).exp() * if x > 0.0 { 1.0 } else { 1.2 };
        for start in 0..40 {
            let mut values: Vec<f64> =
                (0..1500).map(|i| two_humps(-0.6 - 0.01 * f64::from(start) + f64::from(i) / 400.0)).collect();
            assert!(tail_index(&mut values).is_none_or(|(index, _)| index < 0.3));
        }
    }

    #[test]
    fn the_index_of_pareto_quantiles_is_recovered() {
        for index in [0.3, 0.8, 2.5] {
            let mut values: Vec<f64> = (0..2000).map(|i| ((f64::from(i) + 0.5) / 2000.0).powf(-index)).collect();
            assert!((tail_index(&mut values).unwrap().0 - index).abs() < 0.05 * (1.0 + index));
        }
    }
}
