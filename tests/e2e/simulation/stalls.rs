//! What a snapshot costs in memory, and writers in time, while its disk stands still.

use russet_interface::{Event, Queue};
use russet_simulator::Disk;

use super::machine::Machine;

const KEYS: usize = 4_000;
const VALUE_LEN: usize = 3_000;
const WRITER: u32 = 1;
const WRITES_PER_TURN: usize = 20;
const OK: &[u8] = b"+OK\r\n";

/// A server whose background save has begun on a disk that does not move, and a client of it.
struct StalledSave {
    machine: Machine,
    sent: usize,
}

impl StalledSave {
    fn start() -> Self {
        let mut machine = Machine::boot(Disk::default(), "--rdbcompression no", 1);
        for key in 0..KEYS {
            machine.run(&format!("SETRANGE {key} {VALUE_LEN} x"));
        }
        machine.turn(vec![Machine::connection(WRITER)]);
        machine.stalled = Some(Queue::Bulk);
        machine.run("BGSAVE");
        Self { machine, sent: 0 }
    }

    fn answered(&self) -> usize {
        self.machine.sent.get(&WRITER).map_or(0, Vec::len) / OK.len()
    }

    /// Lets so many milliseconds go by. The client writes more keys whenever it has been answered.
    fn write_for(&mut self, millis: usize) {
        for _ in 0..millis {
            if self.answered() < self.sent {
                self.machine.turn(Vec::new());
                continue;
            }

            let mut requests = String::new();
            for _ in 0..WRITES_PER_TURN {
                requests += &format!("SET {} {}\n", self.sent % KEYS, "v".repeat(VALUE_LEN));
                self.sent += 1;
            }
            self.machine
                .turn(vec![Event::Received(WRITER, requests.as_bytes())]);
        }
    }
}

#[test]
fn writers_sit_out_a_short_stall_and_readers_do_not() {
    let mut save = StalledSave::start();
    save.write_for(45);

    let held: usize = save.machine.info("current_cow_size").parse().unwrap();
    assert!(held < 1 << 20, "{held}");
    assert!(save.answered() < save.sent);
    assert_eq!(save.machine.run("STRLEN 0").text(), VALUE_LEN.to_string());

    save.machine.stalled = None;
    let before = save.answered();
    save.write_for(40);
    assert!(save.answered() > before);
}

#[test]
fn a_dead_disk_takes_a_small_share_of_the_writers_time() {
    const MILLIS: usize = 2_000;
    let mut save = StalledSave::start();
    save.write_for(MILLIS);
    assert!(save.answered() > MILLIS * WRITES_PER_TURN * 3 / 4);
}

#[test]
fn a_held_write_outlasts_its_client_s_last_byte() {
    let mut save = StalledSave::start();
    save.write_for(40);
    assert!(save.answered() < save.sent);

    save.machine.turn(vec![Event::HungUp(WRITER)]);
    save.machine.pass(5);
    assert_eq!(save.answered(), save.sent);
}
