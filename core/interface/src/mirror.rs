//! Converting between this crate's types and those that are generated from `wit/`.
//!
//! The tables here name each field and case once, and give the conversions in both directions. So
//! neither the component nor its host compiles unless this crate and the WIT agree on every name
//! and type.
//!
//! What follows a `+` is newer than version 0.1. For that version such a field takes its default,
//! and [the adapter](crate::v0_1) keeps such a case from crossing. What follows a `-` is in no
//! version, since only a linked engine uses it.

/// A value that has a counterpart on the other side of the boundary.
pub trait Mirror<T> {
    /// Gives the counterpart.
    fn mirror(self) -> T;
}

macro_rules! same_on_both_sides {
    ($($type:ty),*) => {$(
        impl Mirror<Self> for $type {
            #[inline]
            fn mirror(self) -> Self {
                self
            }
        }
    )*};
}

// `u8` is left out, so that a list of bytes is moved whole and not byte by byte.
same_on_both_sides!((), bool, char, u16, u32, u64, i32, i64, f64, String);
same_on_both_sides!(Vec<u8>, (String, u8), Result<u8, u8>);

impl<A: Mirror<B>, B> Mirror<Option<B>> for Option<A> {
    fn mirror(self) -> Option<B> {
        self.map(A::mirror)
    }
}

impl<A: Mirror<B>, B> Mirror<Vec<B>> for Vec<A> {
    fn mirror(self) -> Vec<B> {
        self.into_iter().map(A::mirror).collect()
    }
}

impl<A: Mirror<B>, B, E: Mirror<F>, F> Mirror<Result<B, F>> for Result<A, E> {
    fn mirror(self) -> Result<B, F> {
        self.map(A::mirror).map_err(E::mirror)
    }
}

macro_rules! tuple {
    ($($index:tt: $from:ident => $to:ident),*) => {
        impl<$($from: Mirror<$to>, $to),*> Mirror<($($to),*)> for ($($from),*) {
            fn mirror(self) -> ($($to),*) {
                ($(self.$index.mirror()),*)
            }
        }
    };
}

tuple!(0: A => W, 1: B => X);
tuple!(0: A => W, 1: B => X, 2: C => Y);
tuple!(0: A => W, 1: B => X, 2: C => Y, 3: D => Z);

/// Implements [`Mirror`] for the types of `wit/module.wit`, as generated in the module `$wit`.
#[macro_export]
macro_rules! mirror_module_types {
    ($wit:ident) => {
        $crate::mirror_types! { current $wit;
            variant Token {
                Null, Integer(number), Double(number), Boolean(truth), Bytes(bytes), Status(line),
                Error(line), BigNumber(digits), Verbatim(text), Array(len), Set(len), Mapping(len)
            }
            record Manifest { name, version, value_types, commands }
            record Declaration { name, arity, flags, keys, summary }
            variant Level { Debug, Verbose, Notice, Warning }
        }
    };
}

/// Implements [`Mirror`] for the types of the `core` interface, as generated in the module `$wit`.
/// `$version` is `current` or `v0_1`.
#[macro_export]
macro_rules! mirror_engine_types {
    ($version:ident $wit:ident) => {
        $crate::mirror_types! { $version $wit;
            record Setup { seed, config_file, standard_input, arguments, process }
            record ConfigFile { path, bytes }
            record Process {
                id, executable, os, multiplexing_api, file_limit, has_systemd, has_upstart
            } + { temporary_folder, name, oom_score_adjustment }
            record Endpoints { remote, local, unix, is_secure, is_bus, descriptor } + { io_thread }
            events Event {
                Opened(connection, ends), Unsent(connection, len), HungUp(connection),
                Finished(queue, outcome), Dialled(ticket, outcome), Exited(id, ending)
            } + { Resolved(ticket, outcome), Certified(connection, common_names, uris) }

            variant Step {
                MakeFolder(path), Create(path), Append(both), Copy(both), Truncate(both),
                Sync(path), Rename(both), Remove(path), Read(span)
            }
            record Span { path, offset, len }
            record Piece { size, bytes }
            variant Queue { Bulk, Log }

            record Output { actions, next }
            variant Action {
                Send(connection, bytes), Close(connection), Abort(connection), Log(level, line),
                Submit(queue, steps), Dial(dial), Mark(role), Widen(connection, is_wide), Release
            } + { Resolve(ticket, name), NoDelay(connection, is_on) } - { SendSpliced, Gather }
            record Dial { ticket, host, port, is_secure, source, time_limit }
            variant Next { Wait(time), Perform(task), Exit(outcome) }

            variant Task {
                ChangeDirectory(path), OpenLog(setup), Secure(tls), Listen(listeners), Run(steps),
                Measure, Sleep(micros), Script(order), Module(order), ReadFiles(pattern),
                ReplaceFile(both), Random(len), Process(step), Resolve(name), Launch(words)
            }
            variant Answer {
                Done, Pieces(pieces), Directory(path), Usage(usage), Script(report), Module(report),
                Files(files), Bytes(bytes), Address(address), Child(id)
            }
            record BindAddress { host, optional }
            record Listeners {
                addresses, port, tls_port, bus, backlog, keepalive, unix_socket, unix_permissions
            } + { mark, unix_group }
            record LogSetup { file, syslog } + { format, time_format }
            variant Verification { Off, Optional, Required }
            record Credentials { certificate_file, key_file, passphrase }
            record Tls {
                server, client, authorities, verification, protocols, suites, prefers_own_order,
                sessions
            } + { ciphers, reports_names }
            boxed Tls {}
            variant ProcessStep {
                Daemonize, Settle(path), NotifySystemd(lines), StopForUpstart, Crash(signal),
                Lock(path), CheckProgram(path), Kill(id)
            } + {
                SetTitle(title), AdjustOomScore(adjustment), DisableHugePages, SetServerCpus(cpus),
                SetBackgroundCpus(cpus), StartIoThreads(count)
            }
            record Usage {
                resident_bytes, system_bytes, user_micros, system_micros
            } + { engine_user_micros, engine_system_micros }

            variant Order { Compile(source), Run(invocation), Forget(ids), Resume(reply), Stop }
            record Source { id, code, is_library, memory_limit }
            record Invocation { id, function, arguments, resp3, memory_limit }
            variant Report {
                Call(request), Check(words), Log(both), Register(registration), Tick, Ended(ending)
            }
            record Request { words, resp3, is_logged, is_replicated }
            record Registration { name, description, flags }
            record Ending { outcome, memory }
            variant Failure { Syntax(cause), Error(both) }

            variant ModuleOrder { Compile(both), Enter(activation), Resume(outcome), Forget(id) }
            record Activation {
                module, command, words, resp3, now, seed, time_limit, memory_limit
            }
            variant Grant { Done, Slice(slice), Reply(tokens) }
            variant ModuleReport {
                Read(both), Write(all), Remove(key), Call(words), Queue(words), Log(both),
                Loaded(manifest), Ended(tokens)
            }
        }
    };
}

/// Takes a table apart, and sorts each row's members into those that a version has and lacks.
#[doc(hidden)]
#[macro_export]
macro_rules! mirror_types {
    (
        $version:ident $wit:ident;
        $($kind:ident $name:ident $members:tt $(+ $newer:tt $(- $linked:tt)?)?)*
    ) => {
        $($crate::mirror_types!($version $wit $kind $name $members $($newer $($linked)?)?);)*
    };
    (current $wit:ident $kind:ident $name:ident { $($old:tt)* } { $($newer:tt)* } $linked:tt) => {
        $crate::mirror_type!($kind $wit $name { $($old)*, $($newer)* } $linked);
    };
    (v0_1 $wit:ident $kind:ident $name:ident $members:tt { $($newer:tt)* } { $($linked:tt)* }) => {
        $crate::mirror_type!($kind $wit $name $members { $($newer)*, $($linked)* });
    };
    (current $wit:ident $kind:ident $name:ident { $($members:tt)* } { $($newer:tt)* }) => {
        $crate::mirror_type!($kind $wit $name { $($members)*, $($newer)* } {});
    };
    (v0_1 $wit:ident $kind:ident $name:ident $members:tt $newer:tt) => {
        $crate::mirror_type!($kind $wit $name $members $newer);
    };
    ($version:ident $wit:ident $kind:ident $name:ident $members:tt) => {
        $crate::mirror_type!($kind $wit $name $members {});
    };
}

/// Implements [`Mirror`] both ways for one type, given the members that the WIT has and lacks.
/// Where a case has several values here, it has one tuple of them there.
#[doc(hidden)]
#[macro_export]
macro_rules! mirror_type {
    (record $wit:ident $name:ident { $($field:ident),* } { $($lacking:ident),* }) => {
        impl $crate::Mirror<$wit::$name> for $crate::$name {
            #[inline]
            fn mirror(self) -> $wit::$name {
                $wit::$name { $($field: $crate::Mirror::mirror(self.$field),)* }
            }
        }

        impl $crate::Mirror<$crate::$name> for $wit::$name {
            #[inline]
            fn mirror(self) -> $crate::$name {
                $crate::$name {
                    $($field: $crate::Mirror::mirror(self.$field),)*
                    $($lacking: Default::default(),)*
                }
            }
        }
    };
    (boxed $wit:ident $name:ident {} {}) => {
        impl $crate::Mirror<$wit::$name> for Box<$crate::$name> {
            fn mirror(self) -> $wit::$name {
                $crate::Mirror::mirror(*self)
            }
        }

        impl $crate::Mirror<Box<$crate::$name>> for $wit::$name {
            fn mirror(self) -> Box<$crate::$name> {
                Box::new($crate::Mirror::<$crate::$name>::mirror(self))
            }
        }
    };
    (
        variant $wit:ident $name:ident { $($case:ident $(($($value:ident),*))?),* }
        { $($lacking:ident $(($($unused:ident),*))?),* }
    ) => {
        #[allow(unused_parens)]
        impl $crate::Mirror<$wit::$name> for $crate::$name {
            #[inline]
            fn mirror(self) -> $wit::$name {
                match self {
                    $(Self::$case $(($($value),*))? => {
                        $wit::$name::$case $((($($crate::Mirror::mirror($value)),*)))?
                    })*
                    $(Self::$lacking { .. } => unreachable!("this case never crosses"),)*
                }
            }
        }

        #[allow(unused_parens)]
        impl $crate::Mirror<$crate::$name> for $wit::$name {
            #[inline]
            fn mirror(self) -> $crate::$name {
                match self {
                    $(Self::$case $((($($value),*)))? => {
                        $crate::$name::$case $(($($crate::Mirror::mirror($value)),*))?
                    })*
                }
            }
        }
    };
    // Events borrow their bytes and a signal's name, so those cases are spelt out.
    (
        events $wit:ident $name:ident { $($case:ident($($value:ident),*)),* }
        { $($lacking:ident($($unused:ident),*)),* }
    ) => {
        #[allow(unused_parens)]
        impl $crate::Mirror<$wit::$name> for &$crate::$name<'_> {
            #[inline]
            fn mirror(self) -> $wit::$name {
                match self {
                    $crate::$name::Received(connection, bytes) => {
                        $wit::$name::Received((*connection, bytes.to_vec()))
                    }
                    $crate::$name::Signal(name) => $wit::$name::Signal(name.to_string()),
                    $crate::$name::Gathered(..) => unreachable!("a component lends no buffer"),
                    $($crate::$name::$case($($value),*) => {
                        $wit::$name::$case(($($crate::Mirror::mirror($value.clone())),*))
                    })*
                    $($crate::$name::$lacking(..) => {
                        unreachable!("it answers an action that this version lacks")
                    })*
                }
            }
        }

        #[allow(unused_parens)]
        impl<'a> $crate::Mirror<$crate::$name<'a>> for &'a $wit::$name {
            #[inline]
            fn mirror(self) -> $crate::$name<'a> {
                match self {
                    $wit::$name::Received((connection, bytes)) => {
                        $crate::$name::Received(*connection, bytes)
                    }
                    $wit::$name::Signal(name) => $crate::$name::Signal(name),
                    $($wit::$name::$case(($($value),*)) => {
                        $crate::$name::$case($($crate::Mirror::mirror($value.clone())),*)
                    })*
                }
            }
        }
    };
}
