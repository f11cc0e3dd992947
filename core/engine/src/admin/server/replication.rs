//! The commands that choose a master, serve replicas, and wait for replicas.

use russet_cluster::NodeId;
use russet_persistence::Server as _;
use russet_replication::{
    FailoverRequest, LinkState, MasterLink, RdbFilter, ReplicaOptions, Replication, Server,
    ServerAddress, SyncRequest,
};
use russet_text::{integer, is_host};

use crate::admin::prelude::*;
use crate::admin::sentinel;
use crate::clients::ClientKind;

const REPLICAOF_FLAGS: &[Flags] = &[ADMIN, NOSCRIPT, STALE, NO_ASYNC_LOADING];
const SYNC_FLAGS: &[Flags] = &[ADMIN, NOSCRIPT, NO_ASYNC_LOADING, NO_MULTI];
const WAIT_TIPS: &[Tip] = &[Tip::RequestAllShards, Tip::ResponseAggMin];

pub(in crate::admin) const COMMANDS: &[Command] = &[
    Command::server("failover", -1, failover)
        .flags(&[ADMIN, NOSCRIPT, STALE])
        .since("6.2.0")
        .syntax("[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]")
        .summary("Changes places with a replica, and loses no write."),
    Command::server("psync", -3, psync)
        .flags(SYNC_FLAGS)
        .since("2.8.0")
        .syntax("id offset")
        .summary("Makes the connection a replica's, by a partial resync if it can."),
    Command::server("replconf", -1, replconf)
        .flags(&[ADMIN, NOSCRIPT, LOADING, STALE, ALLOW_BUSY])
        .since("3.0.0")
        .summary("Carries what a master and a replica tell each other."),
    Command::server("replicaof", 3, replicaof)
        .flags(REPLICAOF_FLAGS)
        .since("5.0.0")
        .syntax("<host port | NO ONE>")
        .summary("Makes the server a replica of another, or a master."),
    Command::server("role", 1, role)
        .flags(&[NOSCRIPT, LOADING, STALE, FAST])
        .categories(&[Categories::ADMIN, Categories::DANGEROUS])
        .traits(&[Traits::IN_SENTINEL])
        .since("2.8.12")
        .summary("Tells whether the server is a master or a replica, and of whom."),
    Command::server("slaveof", 3, replicaof)
        .flags(REPLICAOF_FLAGS)
        .since("1.0.0")
        .syntax("<host port | NO ONE>")
        .summary("The older name of REPLICAOF."),
    Command::server("sync", 1, sync)
        .flags(SYNC_FLAGS)
        .since("1.0.0")
        .summary("Makes the connection a replica's, by a full sync."),
    Command::server("wait", 3, wait)
        .categories(&[Categories::CONNECTION])
        .tips(WAIT_TIPS)
        .since("3.0.0")
        .syntax("numreplicas milliseconds")
        .summary("Waits until replicas have this connection's writes."),
    Command::server("waitaof", 4, waitaof)
        .categories(&[Categories::CONNECTION])
        .tips(WAIT_TIPS)
        .since("7.2.0")
        .syntax("numlocal numreplicas milliseconds")
        .summary("Waits until this connection's writes are synced to append-only files."),
];

fn parse_host(word: &[u8]) -> Result<String, Error> {
    if !is_host(word) {
        return Err(Error::new(
            "ERR Invalid host: it is neither an address nor a name",
        ));
    }
    Ok(String::from_utf8_lossy(word).into_owned())
}

fn parse_port(word: &[u8]) -> Option<u16> {
    integer::parse(word)?.try_into().ok()
}

fn parse_offset(word: &[u8]) -> Option<u64> {
    integer::parse(word)?.try_into().ok()
}

fn replicaof(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if cx.cluster.is_some() {
        return Err(Error::new("ERR REPLICAOF not allowed in cluster mode."));
    }
    if cx.replication.failover_state().is_some() {
        return Err(Error::new("ERR REPLICAOF not allowed while failing over."));
    }
    let cause = format!("user request from 'id={}'", cx.client().id);

    if args[1].is("NO") && args[2].is("ONE") {
        if cx.replication.is_replica() {
            become_master(cx, &cause);
        }
        return reply.ok();
    }

    if cx.client().kind == ClientKind::Replica {
        return Err(Error::new(
            "ERR Command is not valid when client is a replica.",
        ));
    }
    let port = parse_port(args[2]).ok_or(Error::new("ERR Invalid master port"))?;
    let host = parse_host(args[1])?;

    // Naming the same master again is how an operator restarts a link that has an error.
    if let Some(link) = cx.replication.master_link()
        && link.error().is_none()
        && link.address().host.eq_ignore_ascii_case(&host)
        && link.address().port == port
    {
        return reply.send(Status("OK Already connected to specified master"));
    }

    let master = ServerAddress { host, port };
    cx.config.replicaof = Some(master.clone());
    cx.with_replication(|replication, env| replication.follow(env, master.clone()));
    cx.log
        .notice(format_args!("REPLICAOF {master} enabled ({cause})"));
    reply.ok()
}

fn become_master(cx: &mut Context, cause: &str) {
    cx.config.replicaof = None;
    cx.with_replication(Replication::promote);
    cx.log.notice(format_args!("MASTER MODE enabled ({cause})"));
}

fn role(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    if cx.sentinel.is_some() {
        return sentinel::describe::role(cx, reply);
    }

    let offset = cx.replication.offset(&cx.db);
    if let Some(link) = cx.replication.master_link() {
        return replica_role(link, offset, reply);
    }

    reply.array(3).put("master").put(offset);
    reply.array(cx.replication.online_replicas().count());
    for replica in cx.replication.online_replicas() {
        let address = replica.address();
        reply
            .array(3)
            .put(&*address.host)
            .put(&*address.port.to_string())
            .put(&*replica.acked_offset().to_string());
    }
    Ok(())
}

fn replica_role(link: &MasterLink, offset: u64, reply: &mut Reply) -> Outcome {
    let state = match link.state() {
        LinkState::Connect => "connect",
        LinkState::Connecting => "connecting",
        LinkState::Handshake => "handshake",
        LinkState::Sync => "sync",
        LinkState::Connected => "connected",
    };
    let offset = if link.is_up() { offset as i64 } else { -1 };

    reply
        .array(5)
        .put("slave")
        .put(&*link.address().host)
        .put(i32::from(link.address().port))
        .put(state)
        .send(offset)
}

fn sync(cx: &mut Context, _: Args, _: &mut Reply) -> Outcome {
    serve_replica(cx, SyncRequest::Sync)
}

fn psync(cx: &mut Context, args: Args, _: &mut Reply) -> Outcome {
    let id = args[1];
    let next_byte = match args[2].integer() {
        Ok(next_byte) => next_byte,
        Err(error) => {
            let remote = &cx.clients[cx.connection()].endpoints.remote;
            cx.log.warning(format_args!(
                "Replica {remote} asks for synchronization but with a wrong offset"
            ));
            return Err(error);
        }
    };

    let is_failover = args.get(3).is_some_and(|word| word.is("FAILOVER"));
    if is_failover && cx.client().kind == ClientKind::Normal {
        // A replica in a cluster has no `replicaof`, and only the cluster may promote it.
        if cx.config.replicaof.is_none() {
            return Err(Error::new("ERR PSYNC FAILOVER can't be sent to a master."));
        }
        if !id.is(cx.replication.history().id()) {
            return Err(Error::new(
                "ERR PSYNC FAILOVER replid must match my replid.",
            ));
        }
        become_master(cx, "failover request from the master");
    }

    // `PSYNC` names the first byte that is wanted, and counts from 1.
    let offset = next_byte.saturating_sub(1);
    serve_replica(cx, SyncRequest::Psync { id, offset })
}

/// Makes the caller a replica. Replication writes all that the caller gets, so there is no reply.
fn serve_replica(cx: &mut Context, request: SyncRequest) -> Outcome {
    let connection = cx.connection();
    cx.replication.check_sync(connection)?;
    if cx.client().kind != ClientKind::Normal {
        return Ok(());
    }

    let Some(filter) = cx.replication.rdb_filter(connection) else {
        cx.with_replication(|replication, env| replication.add_replica(env, connection, request));
        return Ok(());
    };

    let libraries = match filter {
        RdbFilter::Functions => cx.metadata().libraries,
        RdbFilter::Nothing => Vec::new(),
    };
    cx.with_replication(|replication, env| {
        replication.send_filtered_snapshot(env, connection, &libraries);
    });
    Ok(())
}

fn replconf(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (pairs, []) = args[1..].as_chunks() else {
        return Err(Error::SYNTAX);
    };

    // `ACK` and `GETACK` pass along the replication stream, and so get no reply.
    match pairs {
        [[name, applied], rest @ ..] if name.is("ACK") => {
            take_ack(cx, applied, rest);
            Ok(())
        }
        [[name, _], ..] if name.is("GETACK") => {
            cx.with_replication(Replication::handle_getack);
            Ok(())
        }
        _ => {
            let connection = cx.connection();
            for [name, value] in pairs {
                set_replica_option(cx.replication.replica_options(connection), name, value)?;
            }
            reply.ok()
        }
    }
}

/// Takes `REPLCONF ACK offset [FACK offset]`. An offset that is not valid is ignored.
fn take_ack(cx: &mut Context, applied: &[u8], rest: &[[&[u8]; 2]]) {
    let Some(applied_offset) = parse_offset(applied) else {
        return;
    };
    let fsynced_offset = match rest {
        [[name, offset], ..] if name.is("FACK") => parse_offset(offset),
        _ => None,
    };

    let connection = cx.connection();
    cx.with_replication(|replication, env| {
        replication.handle_ack(env, connection, applied_offset, fsynced_offset);
    });
}

fn set_replica_option(options: &mut ReplicaOptions, name: &[u8], value: &[u8]) -> Outcome {
    match &*name.keyword() {
        b"LISTENING-PORT" => {
            options.listening_port = parse_port(value).ok_or(Error::NOT_INTEGER)?;
        }
        b"IP-ADDRESS" => options.ip_address = Some(parse_host(value)?),
        b"CAPA" if value.is("eof") => options.supports_eof = true,
        b"CAPA" if value.is("psync2") => options.supports_psync2 = true,
        b"CAPA" if value.is("rdb12") => options.reads_rdb_12 = true,
        // A newer replica may have capabilities that are of no use here.
        b"CAPA" => {}
        b"SET-CLUSTER-NODE-ID" => {
            let id = NodeId::parse(value)
                .ok_or_else(|| Error::quoting("ERR Unknown node ", value, ""))?;
            options.cluster_node_id = Some(id.to_string());
        }
        b"RDB-ONLY" => options.is_rdb_only = value.integer_in(0..=1)? == 1,
        b"RDB-FILTER-ONLY" => options.filter = Some(parse_rdb_filter(value)?),
        b"VERSION" => options.major_version = major_version(value).unwrap_or(0),
        _ => {
            return Err(Error::quoting(
                "ERR Unrecognized REPLCONF option: ",
                name,
                "",
            ));
        }
    }
    Ok(())
}

/// The first number of a version such as `9.1.0`.
fn major_version(version: &[u8]) -> Option<u64> {
    let major = version.split(|&byte| byte == b'.').next()?;
    str::from_utf8(major).ok()?.parse().ok()
}

fn parse_rdb_filter(word: &[u8]) -> Result<RdbFilter, Error> {
    if word.is_empty() {
        Ok(RdbFilter::Nothing)
    } else if word.is("functions") {
        Ok(RdbFilter::Functions)
    } else {
        Err(Error::quoting(
            "ERR Unsupported rdb-filter-only option: ",
            word,
            "",
        ))
    }
}

fn failover(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if cx.cluster.is_some() {
        return Err(Error::new(
            "ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.",
        ));
    }

    if matches!(args, [_, word] if word.is("ABORT")) {
        cx.with_replication(Replication::abort_failover)?;
    } else {
        let request = parse_failover(cx, &args[1..])?;
        cx.with_replication(|replication, env| replication.start_failover(env, request))?;
    }
    reply.ok()
}

fn parse_failover(cx: &Context, words: Args) -> Result<FailoverRequest, Error> {
    const BAD_TIMEOUT: Error = Error::new("ERR FAILOVER timeout must be greater than 0");

    let mut request = FailoverRequest::default();
    let mut options = Options(words);

    while let Some(option) = options.next() {
        match &*option.keyword() {
            b"TIMEOUT" if request.deadline.is_none() => {
                let millis = options.value()?.at_least(1, BAD_TIMEOUT)?;
                request.deadline = Some(cx.clock.millis().saturating_add(millis));
            }
            b"TO" if request.target.is_none() => {
                let [host, port] = options.values()?;
                request.target = Some(ServerAddress {
                    host: String::from_utf8_lossy(host).into_owned(),
                    port: parse_port(port).ok_or(Error::NOT_INTEGER)?,
                });
            }
            b"FORCE" if !request.is_forced => request.is_forced = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(request)
}

/// The replication offset that holds the caller's last write.
fn last_write_offset(cx: &Context) -> u64 {
    // The write may be from before a full sync, in a history with higher offsets.
    let written = cx.clients[cx.connection()].replication_offset;
    written.min(cx.replication.offset(&cx.db))
}

fn wait(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if cx.replication.is_replica() {
        return Err(Error::new(
            "ERR WAIT cannot be used with replica instances. Please also note that since Redis \
             4.0 if a replica is configured to be writable (which is not the default) writes to \
             replicas are just local and are not propagated.",
        ));
    }
    let wanted_replicas = args[1].integer()?;
    let deadline = cx.db.timeout_millis(args[2])?;

    let offset = last_write_offset(cx);
    let acked_replicas = cx.replication.count_acked(offset);
    if cx.db.may_block && (acked_replicas as i64) < wanted_replicas {
        cx.replication.request_acks(offset);
        return cx.db.wait(BlockRequest::unkeyed(deadline));
    }
    reply.send(acked_replicas)
}

fn waitaof(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let wants_local = args[1].integer_in(0..=1)? == 1;
    let wanted_replicas = args[2].count_from(0, Error::NEGATIVE)?;
    let deadline = cx.db.timeout_millis(args[3])?;

    if cx.replication.is_replica() {
        return Err(Error::new(
            "ERR WAITAOF cannot be used with replica instances. Please also note that writes to \
             replicas are just local and are not propagated.",
        ));
    }
    if wants_local && !cx.config.appendonly {
        return Err(Error::new(
            "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }

    let aof_offset = cx.client().aof_offset;
    let is_durable = cx.persistence.aof.is_durable(aof_offset);
    let lacks_local = wants_local && !is_durable;

    let offset = last_write_offset(cx);
    let fsynced_replicas = cx.replication.count_fsynced(offset);
    let lacks_replicas = fsynced_replicas < wanted_replicas;
    if lacks_replicas {
        cx.replication.request_acks(offset);
    }

    if cx.db.may_block && (lacks_local || lacks_replicas) {
        return cx.db.wait(BlockRequest::unkeyed(deadline));
    }
    reply.array(2).put(is_durable).send(fsynced_replicas)
}
