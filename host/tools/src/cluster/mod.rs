//! `russet cli --cluster`: making, checking and changing a cluster. The lines that scripts look for
//! are those of `redis-cli`.

mod atomic_migration;
mod check;
mod create;
mod error;
mod fix;
mod import;
mod managed;
mod members;
mod migration;
mod node;
mod node_info;
mod options;
mod plan;
mod rebalance;
mod reshard;

use std::borrow::Cow;

use anyhow::{Context, Result, bail};
use error::Verdict;
pub(crate) use managed::ManagedCluster;
pub(crate) use options::{ClusterOptions, translate_trib};

use crate::Reported;
use crate::client::{Address, Target};
use crate::output::say;

const HELP: &str = "\
Cluster Manager Commands:
  create       HOST:PORT ...            makes a cluster of empty nodes: --cluster-replicas
  check        HOST:PORT                looks for faults: --cluster-search-multiple-owners
  info         HOST:PORT                counts each master's keys and slots
  fix          HOST:PORT                ends open moves, and gives lost slots an owner
  reshard      HOST:PORT                moves slots: --cluster-from, --cluster-to, --cluster-slots
  rebalance    HOST:PORT                evens slots: --cluster-weight, --cluster-use-empty-masters
  add-node     NEW:PORT HOST:PORT       adds a node: --cluster-slave, --cluster-master-id
  del-node     HOST:PORT ID             removes a node that has no slots
  call         HOST:PORT COMMAND ...    runs a command on every node
  set-timeout  HOST:PORT MILLISECONDS   sets every node's cluster-node-timeout
  import       HOST:PORT                moves in the keys of a single server: --cluster-from

HOST:PORT is any working node. `russet cli --help` has every option.";

/// Runs the command that `--cluster` names, with these arguments. `target` says how to connect to
/// a node, and as whom.
pub(crate) fn run(
    options: &ClusterOptions,
    arguments: &[Vec<u8>],
    target: &Target,
    is_verbose: bool,
) -> Result<()> {
    match dispatch(options, arguments, target, is_verbose) {
        Err(error) if error.is::<Verdict>() => {
            say!("{error:#}")?;
            bail!(Reported)
        }
        outcome => outcome,
    }
}

fn dispatch(
    options: &ClusterOptions,
    arguments: &[Vec<u8>],
    target: &Target,
    is_verbose: bool,
) -> Result<()> {
    let texts = arguments.iter().map(|word| String::from_utf8_lossy(word));
    let texts: Vec<Cow<str>> = texts.collect();
    let load = |address: &str| ManagedCluster::load(&target.at(parse_address(address)?));

    // The commands that take only a node let its port be an argument of its own.
    let load_only_node = || match &texts[..] {
        [address] => load(address),
        [host, port] => load(&format!("{host}:{port}")),
        _ => bail!(Verdict::WrongArgumentCount),
    };

    match (options.action.as_deref().unwrap_or_default(), &texts[..]) {
        ("help", _) => say!("{HELP}"),
        ("create", [_, ..]) => {
            let addresses = texts.iter().map(|text| parse_address(text));
            create::run(options, target, addresses.collect::<Result<_>>()?)
        }
        ("info", _) => check::print_key_counts(&mut load_only_node()?),
        ("check", _) => check::run(&mut load_only_node()?, options),
        ("fix", _) => fix::run(&mut load_only_node()?, options),
        ("reshard", _) => reshard::run(&mut load_only_node()?, options),
        ("rebalance", _) => rebalance::run(&mut load_only_node()?, options, is_verbose),
        ("import", _) => import::run(&mut load_only_node()?, options),
        ("add-node", [new, node]) => members::add(&mut load(node)?, options, parse_address(new)?),
        ("del-node", [node, id]) => members::remove(&mut load(node)?, id),
        ("call", [node, _, ..]) => members::call(&mut load(node)?, options, &arguments[1..]),
        ("set-timeout", [node, millis]) => members::set_timeout(&mut load(node)?, millis),
        ("create" | "add-node" | "del-node" | "call" | "set-timeout", _) => {
            bail!(Verdict::WrongArgumentCount)
        }
        _ => bail!("Unknown --cluster subcommand; `--cluster help` lists them"),
    }
}

fn parse_address(text: &str) -> Result<Address> {
    Address::parse(text).with_context(|| format!("Invalid address format: {text}"))
}
