//! The README's chart: a dot for each row, in a band for each family, on a logarithmic axis.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::measure::{COMMAND_TARGET, Row};
use super::report::geometric_mean;

// Lengths and positions are in pixels.
const WIDTH: f64 = 700.0;
const MARGIN: f64 = 16.0;
const PLOT_LEFT: f64 = 110.0;
const PLOT_WIDTH: f64 = 560.0;
const PLOT_TOP: f64 = 56.0;
const BAND_HEIGHT: f64 = 28.0;
/// The part of a band over which its dots are scattered, so that they do not hide each other.
const SCATTER_HEIGHT: f64 = 16.0;
const AXIS_HEIGHT: f64 = 30.0;

/// The ratios that are marked on the axis. A row beyond the first or the last is drawn on it.
const TICKS: [f64; 7] = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0];
const INK: &str = "#24292f";
const GRID: &str = "#d8dee4";
const WIN: &str = "#c2532a";
const LOSS: &str = "#57606a";

/// Draws the rows as SVG.
pub(super) fn draw(rows: &[Row]) -> String {
    let mut families: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    for row in rows {
        if let Some(ratio) = row.ratio() {
            families.entry(&row.family).or_default().push(ratio);
        }
    }
    let mut bands = Vec::from_iter(families);
    bands.sort_by(|one, other| geometric_mean(&other.1).total_cmp(&geometric_mean(&one.1)));

    let bottom = PLOT_TOP + BAND_HEIGHT * bands.len() as f64;
    let height = bottom + AXIS_HEIGHT;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {WIDTH} {height}' width='{WIDTH}' \
         font-family='sans-serif' font-size='12' fill='{INK}'>\n\
         <rect width='{WIDTH}' height='{height}' rx='8' fill='#fff'/>\n"
    );

    svg += &heading(&Vec::from_iter(rows.iter().filter_map(Row::ratio)));
    for tick in TICKS {
        svg += &grid_line(tick, bottom);
    }
    for (index, (family, ratios)) in bands.iter().enumerate() {
        let middle = PLOT_TOP + BAND_HEIGHT * (index as f64 + 0.5);
        svg += &band(family, ratios, middle);
    }
    svg + "</svg>\n"
}

fn heading(ratios: &[f64]) -> String {
    format!(
        "<text x='{MARGIN}' y='22' font-weight='bold'>Requests per CPU second, over the better of \
         Redis 8.2 and Valkey 9.1</text>\n\
         <text x='{MARGIN}' y='41'>A dot is one of {} workloads, and a bar is a geometric mean. \
         The mean of all is {:.1}×.</text>\n",
        ratios.len(),
        geometric_mean(ratios)
    )
}

fn grid_line(tick: f64, bottom: f64) -> String {
    let x = position(tick);
    let colour = if tick == COMMAND_TARGET { INK } else { GRID };
    let beyond = match TICKS {
        [lowest, ..] if tick == lowest => "≤ ",
        [.., highest] if tick == highest => "≥ ",
        _ => "",
    };
    format!(
        "<path d='M{x} {PLOT_TOP}V{bottom}' stroke='{colour}'/>\n\
         <text x='{x}' y='{bottom}' dy='1.4em' text-anchor='middle'>{beyond}{tick}×</text>\n"
    )
}

fn band(family: &str, ratios: &[f64], middle: f64) -> String {
    let label = family.replace('_', " ");
    let mut svg = format!("<text x='{MARGIN}' y='{middle}' dy='.35em'>{label}</text>\n");

    let mut random = Rng::with_seed(0);
    for &ratio in ratios {
        let x = position(ratio);
        let y = (middle + SCATTER_HEIGHT * (random.f64() - 0.5)).round();
        let colour = if ratio < COMMAND_TARGET { LOSS } else { WIN };
        svg += &format!("<circle cx='{x}' cy='{y}' r='2.5' fill='{colour}' opacity='.6'/>\n");
    }

    let x = position(geometric_mean(ratios));
    let top = middle - SCATTER_HEIGHT / 2.0;
    svg + &format!("<path d='M{x} {top}v{SCATTER_HEIGHT}' stroke='{INK}' stroke-width='3'/>\n")
}

fn position(ratio: f64) -> f64 {
    let [lowest, .., highest] = TICKS;
    let share = (ratio.clamp(lowest, highest) / lowest).ln() / (highest / lowest).ln();
    (PLOT_LEFT + PLOT_WIDTH * share).round()
}
