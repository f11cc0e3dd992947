//! The commands of pub/sub.

use russet_command::ServerHandler;
use russet_text::glob;

use super::prelude::*;
use super::sentinel;
use crate::notify::pubsub::Topic;
use crate::request::wiring::cluster;

/// Declares a command that subscribes or unsubscribes.
const fn subscription(name: &'static str, arity: i32, handler: ServerHandler<Context>) -> Command {
    Command::server(name, arity, handler)
        .flags(&[PUBSUB, NOSCRIPT, LOADING, STALE])
        .traits(&[Traits::WHILE_SUBSCRIBED])
}

/// Declares a command that takes a channel and a message.
const fn publisher(name: &'static str, handler: ServerHandler<Context>) -> Command {
    Command::server(name, 3, handler)
        .flags(&[PUBSUB, LOADING, STALE, FAST])
        .traits(&[Traits::MAY_REPLICATE])
}

/// Declares a subcommand of `PUBSUB`.
const fn query(name: &'static str, arity: i32, handler: ServerHandler<Context>) -> Command {
    Command::server(name, arity, handler).flags(&[PUBSUB, LOADING, STALE])
}

/// Every argument is a shard channel, which a cluster routes by its hash slot as it does a key.
const SHARD_CHANNELS: &[KeySpec] = &[KeySpec::range(1, -1, 1, &[NOT_KEY])];

pub(super) const COMMANDS: &[Command] = &[
    subscription("psubscribe", -2, psubscribe)
        .channels(Channels::Patterns)
        .traits(&[Traits::IN_SENTINEL])
        .since("2.0.0")
        .syntax("pattern [pattern ...]")
        .summary("Subscribes to every channel that matches a pattern."),
    publisher("publish", publish)
        .channels(Channels::First)
        .traits(&[Traits::IN_SENTINEL])
        .since("2.0.0")
        .syntax("channel message")
        .summary("Sends a message to the subscribers of a channel."),
    Command::container("pubsub")
        .since("2.8.0")
        .summary("Describes the subscriptions of all clients."),
    query("pubsub|channels", -2, channels)
        .since("2.8.0")
        .syntax("[pattern]")
        .summary("Lists the channels that have subscribers."),
    query("pubsub|numpat", 2, numpat)
        .since("2.8.0")
        .summary("Counts the patterns that have subscribers."),
    query("pubsub|numsub", -2, numsub)
        .since("2.8.0")
        .syntax("[channel [channel ...]]")
        .summary("Counts the subscribers of channels."),
    query("pubsub|shardchannels", -2, shardchannels)
        .since("7.0.0")
        .syntax("[pattern]")
        .summary("Lists the shard channels that have subscribers."),
    query("pubsub|shardnumsub", -2, shardnumsub)
        .since("7.0.0")
        .syntax("[channel [channel ...]]")
        .summary("Counts the subscribers of shard channels."),
    Command::help("pubsub|help", "6.2.0"),
    subscription("punsubscribe", -1, punsubscribe)
        .traits(&[Traits::IN_SENTINEL])
        .since("2.0.0")
        .syntax("[pattern [pattern ...]]")
        .summary("Unsubscribes from some patterns, or from all."),
    publisher("spublish", spublish)
        .keys(&[KeySpec::at(1, &[NOT_KEY])])
        .channels(Channels::First)
        .since("7.0.0")
        .syntax("channel message")
        .summary("Sends a message to the subscribers of a shard channel."),
    subscription("ssubscribe", -2, ssubscribe)
        .keys(SHARD_CHANNELS)
        .channels(Channels::All)
        .since("7.0.0")
        .syntax("channel [channel ...]")
        .summary("Subscribes to shard channels."),
    subscription("subscribe", -2, subscribe)
        .channels(Channels::All)
        .traits(&[Traits::IN_SENTINEL])
        .since("2.0.0")
        .syntax("channel [channel ...]")
        .summary("Subscribes to channels."),
    subscription("sunsubscribe", -1, sunsubscribe)
        .keys(SHARD_CHANNELS)
        .since("7.0.0")
        .syntax("[channel [channel ...]]")
        .summary("Unsubscribes from some shard channels, or from all."),
    subscription("unsubscribe", -1, unsubscribe)
        .traits(&[Traits::IN_SENTINEL])
        .since("2.0.0")
        .syntax("[channel [channel ...]]")
        .summary("Unsubscribes from some channels, or from all."),
];

fn publish(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    publish_on(cx, args, reply, Topic::Channel)
}

fn spublish(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    publish_on(cx, args, reply, Topic::ShardChannel)
}

fn publish_on(cx: &mut Context, args: Args, reply: &mut Reply, topic: Topic) -> Outcome {
    if cx.sentinel.is_some() {
        return sentinel::publish(cx, args, reply);
    }
    let channel = args[1];
    let message = args[2];

    // Replicas get the message from the cluster bus, or else from the replication stream.
    let is_on_bus = cluster::publish(cx, topic, channel, message);
    if !is_on_bus {
        cx.db.replicate_only(args);
    }

    let receivers = cx.pubsub.publish(&mut cx.clients, topic, channel, message);
    reply.send(receivers)
}

fn subscribe(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    subscribe_to(cx, args, reply, Topic::Channel)
}

fn psubscribe(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    subscribe_to(cx, args, reply, Topic::Pattern)
}

fn ssubscribe(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if !cx.db.may_block {
        return Err(Error::new(
            "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client",
        ));
    }
    subscribe_to(cx, args, reply, Topic::ShardChannel)
}

fn subscribe_to(cx: &mut Context, args: Args, reply: &mut Reply, topic: Topic) -> Outcome {
    for name in &args[1..] {
        cx.pubsub.subscribe(cx.connection(), topic, name);
        confirm(cx, reply, topic, "subscribe", Some(name));
    }
    Ok(())
}

fn unsubscribe(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    unsubscribe_from(cx, args, reply, Topic::Channel)
}

fn punsubscribe(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    unsubscribe_from(cx, args, reply, Topic::Pattern)
}

fn sunsubscribe(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    unsubscribe_from(cx, args, reply, Topic::ShardChannel)
}

fn unsubscribe_from(cx: &mut Context, args: Args, reply: &mut Reply, topic: Topic) -> Outcome {
    let names = match &args[1..] {
        [] => cx.pubsub.names(cx.connection(), topic),
        names => names.iter().map(|name| name.to_vec()).collect(),
    };

    // Even a client that had nothing to unsubscribe from gets a confirmation.
    if names.is_empty() {
        confirm(cx, reply, topic, "unsubscribe", None);
    }
    for name in &names {
        cx.pubsub.unsubscribe(cx.connection(), topic, name);
        confirm(cx, reply, topic, "unsubscribe", Some(name));
    }
    Ok(())
}

/// Confirms one change of the caller's subscriptions, and says how many the caller now has.
fn confirm(cx: &mut Context, reply: &mut Reply, topic: Topic, verb: &str, name: Option<&[u8]>) {
    // A confirmation is a push message, so `CLIENT REPLY OFF` does not hide it.
    cx.client().is_muted = false;

    let count = |topic| cx.pubsub.count(cx.connection(), topic);
    let subscriptions = match topic {
        Topic::Channel | Topic::Pattern => count(Topic::Channel) + count(Topic::Pattern),
        Topic::ShardChannel => count(Topic::ShardChannel),
    };

    let command = [topic.prefix(), verb].concat();
    reply.begin(Aggregate::Push, 3);
    reply.put(command.as_str()).put(name).put(subscriptions);
}

fn channels(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    list_channels(cx, args, reply, Topic::Channel)
}

fn shardchannels(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    list_channels(cx, args, reply, Topic::ShardChannel)
}

fn list_channels(cx: &Context, args: Args, reply: &mut Reply, topic: Topic) -> Outcome {
    let names = cx.pubsub.roster(topic).names();
    match args[2..] {
        [] => reply.send_all(Aggregate::Array, names),
        [pattern] => {
            let matching = names.filter(|name| glob::matches(pattern, name));
            reply.send_all(Aggregate::Array, matching)
        }
        _ => Err(Error::subcommand(args)),
    }
}

fn numsub(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    count_subscribers(cx, args, reply, Topic::Channel)
}

fn shardnumsub(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    count_subscribers(cx, args, reply, Topic::ShardChannel)
}

fn count_subscribers(cx: &Context, args: Args, reply: &mut Reply, topic: Topic) -> Outcome {
    let channels = &args[2..];
    let subscribers = cx.pubsub.roster(topic);

    // The pairs are a flat array in RESP3 too.
    reply.array(2 * channels.len());
    for &channel in channels {
        reply.put(channel).put(subscribers.queue(channel).len());
    }
    Ok(())
}

fn numpat(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.send(cx.pubsub.roster(Topic::Pattern).names().len())
}
