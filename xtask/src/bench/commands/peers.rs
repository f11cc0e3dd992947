//! Keeping the peers' figures from one run for the next, in a JSON object with a field for a row.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use russet_tests::Kind;
use serde_json::{Map, Value, json};

use super::measure::Row;
use crate::bench::PEERS;

/// Where a run leaves the peers' figures.
pub(super) const FILE: &str = "target/commands-peers.json";

pub(super) struct PeerFigure {
    pub(super) kind: Kind,
    /// Requests for each second of CPU time.
    pub(super) rate: f64,
    /// How many values the replies of one round hold.
    pub(super) values: u64,
}

/// A file of figures. It is read anew for each row, since several runs may share it.
pub(super) struct PeerFigures {
    path: PathBuf,
}

impl PeerFigures {
    pub(super) fn at(path: &Path) -> Self {
        Self { path: path.into() }
    }

    /// A row's figures, unless there are none or they are of other requests.
    pub(super) fn get(&self, name: &str, fingerprint: u64) -> Result<Option<Vec<PeerFigure>>> {
        let rows = self.read()?;
        let Some(row) = rows.get(name) else {
            return Ok(None);
        };
        if row["fingerprint"] != fingerprint {
            return Ok(None);
        }

        let figure = |kind: Kind| {
            Some(PeerFigure {
                kind,
                rate: row[kind.name()]["rate"].as_f64()?,
                values: row[kind.name()]["values"].as_u64()?,
            })
        };
        Ok(Some(PEERS.into_iter().filter_map(figure).collect()))
    }

    pub(super) fn keep(&self, row: &Row, fingerprint: u64) -> Result<()> {
        let mut kept = json!({ "fingerprint": fingerprint });
        for peer in &row.peers {
            kept[peer.kind.name()] = json!({ "rate": peer.rate, "values": peer.values });
        }
        let mut rows = self.read()?;
        rows.insert(row.name.clone(), kept);

        let draft = self.path.with_extension(std::process::id().to_string());
        fs::write(&draft, serde_json::to_vec(&rows)?)?;
        Ok(fs::rename(draft, &self.path)?)
    }

    fn read(&self) -> Result<Map<String, Value>> {
        if !self.path.exists() {
            return Ok(Map::new());
        }
        serde_json::from_slice(&fs::read(&self.path)?)
            .with_context(|| format!("{} does not hold the peers' figures", self.path.display()))
    }
}
