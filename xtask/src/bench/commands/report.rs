//! The table of rows, and its summary.

use super::measure::{COMMAND_TARGET, PROGRAM_TARGET, Row};
use crate::bench::PEERS;

/// A rate is printed with about so many digits.
const SIGNIFICANT_DIGITS: f64 = 3.0;

/// Sorts the rows, the worst first, and prints them.
pub(super) fn print(rows: &mut [Row]) {
    let rank = |row: &Row| row.ratio().unwrap_or(f64::INFINITY);
    rows.sort_by(|one, other| rank(one).total_cmp(&rank(other)));

    println!("\n| thousand requests per CPU second | Russet | Redis | Valkey | ÷ better peer |");
    println!("| --- |{}", " ---: |".repeat(4));
    for row in rows.iter() {
        let peers = PEERS.map(|kind| {
            let peer = row.peers.iter().find(|peer| peer.kind == kind);
            peer.map(|peer| rate_cell(peer.rate)).unwrap_or_default()
        });
        println!(
            "| {} | {} | {} | {} |",
            row.name,
            rate_cell(row.russet),
            peers.join(" | "),
            ratio_cell(row)
        );
    }

    print_summary(rows);
}

fn print_summary(rows: &[Row]) {
    let ratios = Vec::from_iter(rows.iter().filter_map(Row::ratio));
    let Some(worst) = ratios.first() else {
        return;
    };
    println!(
        "\nThe geometric mean is {:.2}, and the worst is {worst:.2}, for `{}`.",
        geometric_mean(&ratios),
        rows[0].name
    );

    let losses = rows.iter().filter(|row| row.is_under(COMMAND_TARGET));
    println!(
        "Of {} rows that a peer can run, {} are under {COMMAND_TARGET:.1}.",
        ratios.len(),
        losses.count()
    );

    let programs = Vec::from_iter(rows.iter().filter(|row| row.target == PROGRAM_TARGET));
    if !programs.is_empty() {
        let misses = programs.iter().filter(|row| row.is_under(PROGRAM_TARGET));
        println!(
            "Of {} scripts and applications, {} are under {PROGRAM_TARGET}.",
            programs.len(),
            misses.count()
        );
    }
}

pub(super) fn geometric_mean(ratios: &[f64]) -> f64 {
    let logarithms: f64 = ratios.iter().map(|ratio| ratio.ln()).sum();
    (logarithms / ratios.len() as f64).exp()
}

pub(super) fn ratio_cell(row: &Row) -> String {
    match row.ratio() {
        Some(ratio) => format!("{ratio:.2}"),
        None => "no peer".into(),
    }
}

fn rate_cell(rate: f64) -> String {
    let thousands = rate / 1e3;
    let whole_digits = thousands.log10().floor() + 1.0;
    let decimals = (SIGNIFICANT_DIGITS - whole_digits).max(0.0) as usize;
    format!("{thousands:.decimals$}")
}
