//! The data density beside the best noise: `noise-opt --plot`.

use super::Chart;
use super::axis::Axis;
use super::style::{INK, Look, Marker, Stroke, label};
use crate::noise::NoiseSpec;
use crate::report::setup::Named;

/// A binary model shows its likeliest states, up to this many.
const MOST_STATES: usize = 64;

/// The densities at `positions` on the first axis, or on every state if there are no positions.
pub fn chart(
    title: String,
    dim: usize,
    integer: bool,
    positions: Option<Vec<f64>>,
    data: &[f64],
    noises: &[(&Named, &NoiseSpec, &[f64])],
) -> Chart {
    let binary = positions.is_none();
    let (x, y_label, places): (_, _, Vec<(f64, usize)>) = match positions {
        Some(positions) => {
            let x_label = if dim == 1 { "x" } else { "x₁, with the other coordinates at their means" };
            let x = Axis::new(x_label, false).between(positions[0], positions[positions.len() - 1]);
            (x, if integer { "probability" } else { "density" }, positions.into_iter().zip(0..).collect())
        }
        None => {
            let mut states: Vec<usize> = (0..data.len()).collect();
            states.sort_by(|&a, &b| data[b].total_cmp(&data[a]));
            (
                Axis::new("states, ranked by their probability under the data", false),
                "probability",
                (1..).map(f64::from).zip(states).take(MOST_STATES).collect(),
            )
        }
    };
    let marked = binary || (integer && places.len() <= MOST_STATES);
    let mut chart =
        Chart { title, x, y: Axis { ends: [Some(0.0), None], ..Axis::new(y_label, false) }, ..Chart::default() };
    let points = |values: &[f64]| places.iter().map(|&(x, index)| (x, values[index])).collect();
    chart.add_labelled(
        Look { colour: INK, stroke: Stroke::Solid, marker: if marked { Marker::Circle } else { Marker::None } },
        points(data),
        "data",
    );
    for (position, (estimator, noise, values)) in noises.iter().enumerate() {
        let look = Look::of(estimator, position + 1);
        let settings: String = noise
            .keys()
            .iter()
            .map(|(key, value)| format!("\n{key} {}", crate::report::render::digits::significant(*value, 4)))
            .collect();
        chart.add_labelled(
            if binary {
                look.without_line()
            } else if marked {
                look
            } else {
                Look::line(look.colour, Stroke::Solid)
            },
            points(values),
            format!("best for {}{settings}", label(estimator)),
        );
    }
    if binary && data.len() > MOST_STATES {
        let shown: f64 = places.iter().map(|&(_, state)| data[state]).sum();
        chart.note(format!(
            "The {MOST_STATES} likeliest of\n{} states, with\n{:.0}% of the data.",
            data.len(),
            100.0 * shown
        ));
    }
    chart
}
