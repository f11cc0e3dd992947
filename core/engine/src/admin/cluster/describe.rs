//! The `CLUSTER` commands that describe the cluster.

use super::{cluster, parts};
use crate::admin::prelude::*;
use crate::request::routing::network_of;

pub(super) fn myid(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.send(cluster(cx)?.my_id().as_str())
}

pub(super) fn myshardid(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.send(cluster(cx)?.my_shard_id().as_str())
}

pub(super) fn count_failure_reports(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(cluster(cx)?.count_failure_reports(args[2])?)
}

pub(super) fn info(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.verbatim(cluster(cx)?.describe_info().as_bytes());
    Ok(())
}

pub(super) fn nodes(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let client = network_of(cx, cx.connection());
    let (cluster, env) = parts(cx)?;
    reply.verbatim(cluster.describe_nodes(env.config, client).as_bytes());
    Ok(())
}

pub(super) fn replicas(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let client = network_of(cx, cx.connection());
    let (cluster, env) = parts(cx)?;
    let lines = cluster.describe_replicas(args[2], env.config, client)?;
    reply.send_all(Aggregate::Array, lines.iter().map(String::as_str))
}

pub(super) fn links(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cluster(cx)?.describe_links(reply);
    Ok(())
}

pub(super) fn slots(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let client = network_of(cx, cx.connection());
    let (cluster, env) = parts(cx)?;
    cluster.describe_slots(&env, client, reply);
    Ok(())
}

pub(super) fn shards(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let client = network_of(cx, cx.connection());
    let (cluster, env) = parts(cx)?;
    cluster.describe_shards(&env, client, reply);
    Ok(())
}
