//! Reading a server's reply to `INFO`.

use russet_runtime::clock::Millis;

use crate::instance::InstanceRole;

/// The `replica-priority` of a replica that reports none.
const DEFAULT_PRIORITY: i64 = 100;
pub(crate) const MILLIS_PER_SECOND: Millis = 1_000;

/// A server's reply to `INFO`. The default stands for a server that has given none yet.
#[derive(Default)]
pub(crate) struct InfoReport {
    pub(crate) text: String,
    pub(crate) received_at: Millis,
    /// For how long a replica had been without a link to its master.
    pub(crate) master_link_down_time: Millis,
}

impl InfoReport {
    pub(crate) fn new(text: String, received_at: Millis) -> Self {
        let mut report = Self {
            text,
            received_at,
            master_link_down_time: 0,
        };
        if let Some(seconds) = report.number("master_link_down_since_seconds") {
            report.master_link_down_time = seconds.saturating_mul(MILLIS_PER_SECOND);
        }
        report
    }

    /// The name and the value of each field.
    fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.text.lines().filter_map(|line| line.split_once(':'))
    }

    fn field(&self, wanted: &str) -> Option<&str> {
        let (_, value) = self.fields().find(|(name, _)| *name == wanted)?;
        Some(value)
    }

    fn number(&self, name: &str) -> Option<i64> {
        self.field(name)?.parse().ok()
    }

    pub(crate) fn run_id(&self) -> Option<&str> {
        self.field("run_id")
    }

    pub(crate) fn role(&self) -> Option<InstanceRole> {
        match self.field("role")? {
            "master" => Some(InstanceRole::Master),
            "slave" => Some(InstanceRole::Replica),
            _ => None,
        }
    }

    pub(crate) fn replica_priority(&self) -> i64 {
        self.number("slave_priority").unwrap_or(DEFAULT_PRIORITY)
    }

    pub(crate) fn replication_offset(&self) -> Option<i64> {
        self.number("slave_repl_offset")
    }

    /// Whether clients may be told of this replica, which `replica-announced no` forbids.
    pub(crate) fn is_announced(&self) -> bool {
        self.field("replica_announced") != Some("0")
    }

    /// Whether the server has the command `FAILOVER`.
    pub(crate) fn can_hand_over(&self) -> bool {
        self.field("master_failover_state").is_some()
    }

    pub(crate) fn is_master_link_up(&self) -> bool {
        self.field("master_link_status") == Some("up")
    }

    /// The host and port of a replica's master.
    pub(crate) fn master(&self) -> Option<(&str, u16)> {
        let host = self.field("master_host")?;
        let port = self.field("master_port")?.parse().ok()?;
        Some((host, port))
    }

    /// The host and port of each of a master's replicas.
    pub(crate) fn replicas(&self) -> impl Iterator<Item = (&str, u16)> {
        self.fields()
            .filter(|(name, _)| is_replica_field(name))
            .filter_map(|(_, value)| parse_replica(value))
    }
}

/// Whether a field is `slave0`, `slave1` or the like.
fn is_replica_field(name: &str) -> bool {
    name.strip_prefix("slave")
        .is_some_and(|number| number.parse::<u32>().is_ok())
}

/// Reads `ip=HOST,port=PORT,...`, or the `HOST,PORT,...` of servers older than Redis 2.8.
fn parse_replica(value: &str) -> Option<(&str, u16)> {
    let mut values = value.split(',').map(|part| match part.split_once('=') {
        Some((_, value)) => value,
        None => part,
    });

    let host = values.next()?;
    let port = values.next()?.parse().ok()?;
    Some((host, port))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replicas_are_read_in_the_old_form_and_the_new() {
        let text = "role:master\r\n\
                    slave0:ip=10.0.0.2,port=6380,state=online,offset=1,lag=0\r\n\
                    slave1:10.0.0.3,6381,online\r\n\
                    slave2:ip=::1,port=6382\r\n\
                    slave3:ip=10.0.0.4,port=65536\r\n\
                    slave_priority:1,2\r\n";
        let report = InfoReport::new(text.into(), 0);

        let replicas: Vec<_> = report.replicas().collect();
        assert_eq!(
            replicas,
            [("10.0.0.2", 6380), ("10.0.0.3", 6381), ("::1", 6382)]
        );
    }
}
