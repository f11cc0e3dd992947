//! What goes wrong.

use crate::world::MILLI;
use crate::{Fate, World};

impl World {
    /// Makes one thing go wrong, most often at a given machine, or mends one.
    pub(crate) fn disturb(&mut self, favourite: usize) {
        let count = self.machines.len();
        let victim = if self.rng.bool() {
            favourite
        } else {
            self.rng.usize(..count)
        };
        let fate = [Fate::Kept, Fate::Dropped, Fate::Torn][self.rng.usize(..3)];
        match self.rng.u8(..12) {
            0 | 1 if self.machines[victim].core.is_some() => self.stop(victim, fate),
            0..=2 => self.start_all(),
            3 => self.partition(&[victim]),
            4 => {
                let side =
                    Vec::from_iter((0..count).filter(|&it| it == victim || self.rng.u8(..3) == 0));
                self.partition(&side);
            }
            5 => self.heal(),
            6 => self.reset_links(victim),
            7 => self.network.latency = [MILLI, 20 * MILLI, 300 * MILLI][self.rng.usize(..3)],
            8 => {
                let jump = self.rng.i64(-3_000_000..3_000_000);
                self.note(victim, format_args!("=== its clock jumps by {jump}"));
                self.machines[victim].skew += jump;
            }
            9 => {
                self.note(victim, "=== frozen");
                self.machines[victim].frozen_until = self.now + self.rng.u64(..3_000 * MILLI);
            }
            10 => self.machines[self.rng.usize(..count)].is_doomed = true,
            _ => {
                let other = self.rng.usize(..count);
                self.note(
                    victim,
                    format_args!("=== cannot reach machine {}", other + 1),
                );
                self.network.cuts.insert((victim, other));
            }
        }
    }

    pub(crate) fn partition(&mut self, side: &[usize]) {
        side.iter()
            .for_each(|&machine| self.note(machine, "=== cut off"));
        for other in (0..self.machines.len()).filter(|it| !side.contains(it)) {
            self.network
                .cuts
                .extend(side.iter().flat_map(|&one| [(one, other), (other, one)]));
        }
    }

    pub(crate) fn heal(&mut self) {
        self.note(0, "=== every cut is healed");
        self.network.cuts.clear();
        (0..self.network.pipes.len()).for_each(|number| self.pump(number));
    }

    /// Breaks a machine's connections, and loses some of what they hold.
    pub(crate) fn reset_links(&mut self, machine: usize) {
        self.note(machine, "=== its links break");
        for number in 0..self.network.pipes.len() {
            let pipe = &mut self.network.pipes[number];
            if pipe.machines.0 == machine || pipe.machines.1 == machine {
                pipe.bytes.truncate(self.rng.usize(..=pipe.bytes.len()));
                pipe.is_ended = true;
                self.pump(number);
            }
        }
    }

    fn start_all(&mut self) {
        for index in 0..self.machines.len() {
            if self.machines[index].core.is_none() {
                self.start(index);
            }
        }
    }

    /// Ends every fault.
    pub(crate) fn calm(&mut self) {
        self.machines
            .iter_mut()
            .for_each(|machine| machine.is_doomed = false);
        self.network.latency = MILLI;
        self.heal();
        self.start_all();
    }
}
