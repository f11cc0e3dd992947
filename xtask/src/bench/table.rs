//! The tables that set both engines beside both peers.

use std::sync::Mutex;

use anyhow::Result;

/// How many times each server is measured.
const ROUNDS: usize = 3;

/// The header of a table that has no row yet. A filter may leave a table without any.
static PENDING_HEADER: Mutex<Option<String>> = Mutex::new(None);

/// Each engine's figure over that of the better peer.
#[derive(Clone, Copy)]
pub(super) struct Ratios {
    pub(super) native: f64,
    pub(super) wasm: f64,
}

/// Starts a table. `best` is the word for the peer that the engines are compared with.
pub(super) fn header(unit: &str, best: &str) {
    let titles = format!(
        "| {unit} | native | wasm | Redis | Valkey | native ÷ {best} peer | wasm ÷ {best} peer |"
    );
    let header = format!("\n{titles}\n| --- |{}", " ---: |".repeat(6));
    *PENDING_HEADER.lock().expect("no holder panics") = Some(header);
}

/// Prints a figure for each server, and each engine's over that of the peer which `best` chooses.
pub(super) fn row(name: &str, figures: [f64; 4], best: fn(f64, f64) -> f64) -> Ratios {
    if let Some(header) = PENDING_HEADER.lock().expect("no holder panics").take() {
        println!("{header}");
    }

    let [native, wasm, redis, valkey] = figures;
    let peer = best(redis, valkey);
    let ratios = Ratios {
        native: native / peer,
        wasm: wasm / peer,
    };

    let cells = figures.map(cell).join(" | ");
    println!(
        "| {name} | {cells} | {:.2} | {:.2} |",
        ratios.native, ratios.wasm
    );
    ratios
}

fn cell(figure: f64) -> String {
    match figure {
        ..10.0 => format!("{figure:.2}"),
        10.0..30.0 => format!("{figure:.1}"),
        _ => format!("{figure:.0}"),
    }
}

/// Each server's median figure. They take turns, so that a noisy moment favours none.
pub(super) fn medians<const N: usize>(
    mut measure: impl FnMut(usize) -> Result<f64>,
) -> Result<[f64; N]> {
    let mut figures = [[0.0; ROUNDS]; N];
    for round in 0..ROUNDS {
        for (server, figures) in figures.iter_mut().enumerate() {
            figures[round] = measure(server)?;
        }
    }

    Ok(figures.map(|mut figures| {
        figures.sort_by(f64::total_cmp);
        figures[ROUNDS / 2]
    }))
}
