//! Reading the files of workloads. `workloads/README.md` explains their notation.

use std::collections::HashMap;
use std::fs;

use anyhow::{Context, Result, bail, ensure};
use russet_tests::Kind;

use super::template::Template;
use crate::bench::PEERS;

/// A line that is indented so far continues the step before it.
const CONTINUATION: &str = "        ";

/// One row of the table.
pub(super) struct Workload {
    /// The name of its file, without the extension.
    pub(super) family: String,
    pub(super) title: String,
    pub(super) server_options: Vec<String>,
    pub(super) peers: Vec<Kind>,
    /// What is sent once.
    pub(super) given: Vec<Template>,
    /// What is sent once, each request on a connection of its own that then only listens.
    pub(super) listeners: Vec<Template>,
    /// What is sent before each round, and not timed.
    pub(super) reset: Vec<Template>,
    /// What one round times.
    pub(super) timed: Vec<Template>,
    /// Whether the timed replies are meant to be only nulls, zeros and empty aggregates.
    pub(super) expects_nothing: bool,
}

/// A line at the margin, and the indented steps under it.
struct Block {
    line_number: usize,
    heading: String,
    steps: Vec<String>,
}

/// One choice of a value for each variable of a heading.
#[derive(Clone, Default)]
struct Variant<'a> {
    title: Vec<&'a str>,
    values: Vec<(&'a str, &'a str)>,
}

pub(super) fn read_all() -> Result<Vec<Workload>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(super::folder().join("workloads"))? {
        paths.push(entry?.path());
    }
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "txt"));
    paths.sort();

    let mut workloads = Vec::new();
    for path in paths {
        let family = path.file_stem().unwrap_or_default().to_string_lossy();
        let parsed = parse(&family, &fs::read_to_string(&path)?);
        workloads.extend(parsed.with_context(|| format!("in {}", path.display()))?);
    }
    Ok(workloads)
}

pub(super) fn parse(family: &str, text: &str) -> Result<Vec<Workload>> {
    let mut definitions = HashMap::new();
    let mut workloads = Vec::new();
    for block in split_blocks(text)? {
        let place = || format!("in the block at line {}", block.line_number);
        let steps = expand_uses(&block.steps, &definitions).with_context(place)?;

        if let Some(name) = block.heading.strip_prefix("define ") {
            definitions.insert(name.to_owned(), steps);
            continue;
        }
        for variant in variants(&block.heading) {
            workloads.push(Workload::new(family, &variant, &steps).with_context(place)?);
        }
    }
    Ok(workloads)
}

fn split_blocks(text: &str) -> Result<Vec<Block>> {
    let mut blocks: Vec<Block> = Vec::new();
    for (line, line_number) in text.lines().zip(1..) {
        let content = line.trim();
        if content.is_empty() || content.starts_with('#') {
            continue;
        }

        if !line.starts_with(' ') {
            blocks.push(Block {
                line_number,
                heading: content.into(),
                steps: Vec::new(),
            });
            continue;
        }

        let Some(block) = blocks.last_mut() else {
            bail!("line {line_number} is indented, but has no heading");
        };
        match block.steps.last_mut() {
            Some(step) if line.starts_with(CONTINUATION) => *step = format!("{step} {content}"),
            _ => block.steps.push(content.into()),
        }
    }
    Ok(blocks)
}

fn expand_uses(steps: &[String], defined: &HashMap<String, Vec<String>>) -> Result<Vec<String>> {
    let mut expanded = Vec::new();
    for step in steps {
        let Some(name) = step.strip_prefix("use ") else {
            expanded.push(step.clone());
            continue;
        };
        let used = defined.get(name);
        expanded.extend_from_slice(used.with_context(|| format!("`{name}` is not defined"))?);
    }
    Ok(expanded)
}

fn variants(heading: &str) -> Vec<Variant<'_>> {
    let mut variants = vec![Variant::default()];
    for word in heading.split_whitespace() {
        let Some((name, values)) = word.split_once('=') else {
            for variant in &mut variants {
                variant.title.push(word);
            }
            continue;
        };

        for variant in std::mem::take(&mut variants) {
            for value in values.split(',') {
                let mut chosen = variant.clone();
                chosen.title.push(value);
                chosen.values.push((name, value));
                variants.push(chosen);
            }
        }
    }
    variants
}

impl Workload {
    fn new(family: &str, variant: &Variant, steps: &[String]) -> Result<Self> {
        let mut workload = Self {
            family: family.into(),
            title: variant.title.join(" "),
            server_options: Vec::new(),
            peers: PEERS.into(),
            given: Vec::new(),
            listeners: Vec::new(),
            reset: Vec::new(),
            timed: Vec::new(),
            expects_nothing: false,
        };

        for step in steps {
            let mut step = step.clone();
            for (name, value) in &variant.values {
                step = step.replace(&format!("${name}"), value);
            }
            let added = workload.add_step(&step);
            added.with_context(|| format!("in `{step}`"))?;
        }

        ensure!(!workload.timed.is_empty(), "there is no `time` step");
        Ok(workload)
    }

    fn add_step(&mut self, step: &str) -> Result<()> {
        if let Some(options) = step.strip_prefix("server ") {
            let options = options.split_whitespace().map(String::from);
            self.server_options.extend(options);
            return Ok(());
        }

        match step {
            "expect nothing" => self.expects_nothing = true,
            "peers redis" => self.peers = vec![Kind::Redis8],
            "peers valkey" => self.peers = vec![Kind::Valkey],
            "peers none" => self.peers.clear(),
            _ => self.add_requests(step)?,
        }
        Ok(())
    }

    fn add_requests(&mut self, step: &str) -> Result<()> {
        let (head, commands) = step.split_once(": ").context("this is not a step")?;
        let (verb, times) = head.split_once(' ').unwrap_or((head, "1"));

        let templates = match verb {
            "given" => &mut self.given,
            "listeners" => &mut self.listeners,
            "reset" => &mut self.reset,
            "time" => &mut self.timed,
            _ => bail!("`{verb}` is not `given`, `listeners`, `reset` or `time`"),
        };
        templates.push(Template::parse(times, commands)?);
        Ok(())
    }
}
