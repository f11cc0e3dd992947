//! Converting between this crate's types and those that are generated from `wit/`.

/// Defines a function for each value that crosses the boundary, from the types of module `$from`
/// to those of `$to`.
///
/// The component and its host convert the same values in opposite directions, so `inputs` and
/// `outputs` are each written once here, and used both ways.
#[macro_export]
macro_rules! mirror {
    (inputs: $from:ident => $to:ident) => {
        fn config_file($from::ConfigFile { path, bytes }: $from::ConfigFile) -> $to::ConfigFile {
            $to::ConfigFile { path, bytes }
        }

        fn setup(setup: $from::Setup) -> $to::Setup {
            let $from::Setup { seed, config_file: file, standard_input, arguments, process } = setup;
            let process = $to::Process {
                id: process.id,
                executable: process.executable,
                os: process.os,
                multiplexing_api: process.multiplexing_api,
                file_limit: process.file_limit,
                has_systemd: process.has_systemd,
                has_upstart: process.has_upstart,
            };
            let config_file = file.map(config_file);
            $to::Setup { seed, config_file, standard_input, arguments, process }
        }

        fn endpoints(endpoints: &$from::Endpoints) -> $to::Endpoints {
            let $from::Endpoints { remote, local, unix, is_secure, is_bus, descriptor } = endpoints.clone();
            $to::Endpoints { remote, local, unix, is_secure, is_bus, descriptor }
        }

        fn pieces(pieces: Vec<Option<$from::Piece>>) -> Vec<Option<$to::Piece>> {
            let piece = |$from::Piece { size, bytes }| $to::Piece { size, bytes };
            pieces.into_iter().map(|found| found.map(piece)).collect()
        }

        fn finished_queue(queue: $from::Queue) -> $to::Queue {
            match queue {
                $from::Queue::Bulk => $to::Queue::Bulk,
                $from::Queue::Log => $to::Queue::Log,
            }
        }

        fn report(report: $from::Report) -> $to::Report {
            let failure = |failure| match failure {
                $from::Failure::Syntax(cause) => $to::Failure::Syntax(cause),
                $from::Failure::Error(error) => $to::Failure::Error(error),
            };
            match report {
                $from::Report::Call($from::Request { words, resp3, is_logged, is_replicated }) => {
                    $to::Report::Call($to::Request { words, resp3, is_logged, is_replicated })
                }
                $from::Report::Check(words) => $to::Report::Check(words),
                $from::Report::Log((level, text)) => {
                    $to::Report::Log(($crate::mirror!(level: $from => $to)(level), text))
                }
                $from::Report::Register($from::Registration { name, description, flags }) => {
                    $to::Report::Register($to::Registration { name, description, flags })
                }
                $from::Report::Tick => $to::Report::Tick,
                $from::Report::Ended($from::Ending { outcome, memory }) => {
                    $to::Report::Ended($to::Ending { outcome: outcome.map_err(failure), memory })
                }
            }
        }

        fn module_report(report: $from::ModuleReport) -> $to::ModuleReport {
            match report {
                $from::ModuleReport::Read(it) => $to::ModuleReport::Read(it),
                $from::ModuleReport::Write(it) => $to::ModuleReport::Write(it),
                $from::ModuleReport::Remove(it) => $to::ModuleReport::Remove(it),
                $from::ModuleReport::Call(it) => $to::ModuleReport::Call(it),
                $from::ModuleReport::Queue(it) => $to::ModuleReport::Queue(it),
                $from::ModuleReport::Log((level, text)) => {
                    $to::ModuleReport::Log(($crate::mirror!(level: $from => $to)(level), text))
                }
                $from::ModuleReport::Loaded(it) => {
                    $to::ModuleReport::Loaded($crate::mirror!(manifest: $from => $to)(it))
                }
                $from::ModuleReport::Ended(it) => {
                    $to::ModuleReport::Ended($crate::mirror!(tokens: $from => $to)(it))
                }
            }
        }

        fn answer(answer: $from::Answer) -> $to::Answer {
            match answer {
                $from::Answer::Done => $to::Answer::Done,
                $from::Answer::Pieces(found) => $to::Answer::Pieces(pieces(found)),
                $from::Answer::Script(it) => $to::Answer::Script(report(it)),
                $from::Answer::Module(it) => $to::Answer::Module(module_report(it)),
                $from::Answer::Files(files) => {
                    $to::Answer::Files(files.into_iter().map(config_file).collect())
                }
                $from::Answer::Bytes(bytes) => $to::Answer::Bytes(bytes),
                $from::Answer::Address(address) => $to::Answer::Address(address),
                $from::Answer::Child(id) => $to::Answer::Child(id),
                $from::Answer::Directory(path) => $to::Answer::Directory(path),
                $from::Answer::Usage($from::Usage {
                    resident_bytes,
                    system_bytes,
                    user_micros,
                    system_micros,
                }) => $to::Answer::Usage($to::Usage {
                    resident_bytes,
                    system_bytes,
                    user_micros,
                    system_micros,
                }),
            }
        }
    };
    (level: $from:ident => $to:ident) => {
        |level| match level {
            $from::Level::Debug => $to::Level::Debug,
            $from::Level::Verbose => $to::Level::Verbose,
            $from::Level::Notice => $to::Level::Notice,
            $from::Level::Warning => $to::Level::Warning,
        }
    };
    (tokens: $from:ident => $to:ident) => {
        |tokens: Vec<$from::Token>| {
            Vec::from_iter(tokens.into_iter().map(|token| match token {
                $from::Token::Null => $to::Token::Null,
                $from::Token::Integer(it) => $to::Token::Integer(it),
                $from::Token::Double(it) => $to::Token::Double(it),
                $from::Token::Boolean(it) => $to::Token::Boolean(it),
                $from::Token::Bytes(it) => $to::Token::Bytes(it),
                $from::Token::Status(it) => $to::Token::Status(it),
                $from::Token::Error(it) => $to::Token::Error(it),
                $from::Token::BigNumber(it) => $to::Token::BigNumber(it),
                $from::Token::Verbatim(it) => $to::Token::Verbatim(it),
                $from::Token::Array(it) => $to::Token::Array(it),
                $from::Token::Set(it) => $to::Token::Set(it),
                $from::Token::Mapping(it) => $to::Token::Mapping(it),
            }))
        }
    };
    (manifest: $from:ident => $to:ident) => {
        |$from::Manifest { name, version, value_types, commands }| {
            let command = |$from::Declaration { name, arity, flags, keys, summary }| {
                $to::Declaration { name, arity, flags, keys, summary }
            };
            let commands = commands.into_iter().map(command).collect();
            $to::Manifest { name, version, value_types, commands }
        }
    };
    (outputs: $from:ident => $to:ident) => {
        fn level(level: $from::Level) -> $to::Level {
            $crate::mirror!(level: $from => $to)(level)
        }

        fn order(order: $from::Order) -> $to::Order {
            match order {
                $from::Order::Compile($from::Source { id, code, is_library, memory_limit }) => {
                    $to::Order::Compile($to::Source { id, code, is_library, memory_limit })
                }
                $from::Order::Run(it) => {
                    let $from::Invocation { id, function, arguments, resp3, memory_limit } = it;
                    $to::Order::Run($to::Invocation { id, function, arguments, resp3, memory_limit })
                }
                $from::Order::Forget(ids) => $to::Order::Forget(ids),
                $from::Order::Resume(reply) => $to::Order::Resume(reply),
                $from::Order::Stop => $to::Order::Stop,
            }
        }

        fn module_order(order: $from::ModuleOrder) -> $to::ModuleOrder {
            let grant = |grant| match grant {
                $from::Grant::Done => $to::Grant::Done,
                $from::Grant::Slice(it) => $to::Grant::Slice(it),
                $from::Grant::Reply(it) => {
                    $to::Grant::Reply($crate::mirror!(tokens: $from => $to)(it))
                }
            };
            match order {
                $from::ModuleOrder::Compile(it) => $to::ModuleOrder::Compile(it),
                $from::ModuleOrder::Enter(it) => $to::ModuleOrder::Enter($to::Activation {
                    module: it.module,
                    command: it.command,
                    words: it.words,
                    resp3: it.resp3,
                    now: it.now,
                    seed: it.seed,
                    time_limit: it.time_limit,
                    memory_limit: it.memory_limit,
                }),
                $from::ModuleOrder::Resume(it) => $to::ModuleOrder::Resume(it.map(grant)),
                $from::ModuleOrder::Forget(it) => $to::ModuleOrder::Forget(it),
            }
        }

        fn listeners(it: $from::Listeners) -> $to::Listeners {
            let address =
                |$from::BindAddress { host, optional }| $to::BindAddress { host, optional };
            $to::Listeners {
                addresses: it.addresses.into_iter().map(address).collect(),
                port: it.port,
                tls_port: it.tls_port,
                bus: it.bus,
                backlog: it.backlog,
                keepalive: it.keepalive,
                unix_socket: it.unix_socket,
                unix_permissions: it.unix_permissions,
            }
        }

        fn dial(it: $from::Dial) -> $to::Dial {
            let $from::Dial { ticket, host, port, is_secure, source, time_limit } = it;
            $to::Dial { ticket, host, port, is_secure, source, time_limit }
        }

        fn tls(it: $from::Tls) -> $to::Tls {
            let credentials = |$from::Credentials { certificate_file, key_file, passphrase }| {
                $to::Credentials { certificate_file, key_file, passphrase }
            };
            $to::Tls {
                server: credentials(it.server),
                client: credentials(it.client),
                authorities: it.authorities,
                verification: match it.verification {
                    $from::Verification::Off => $to::Verification::Off,
                    $from::Verification::Optional => $to::Verification::Optional,
                    $from::Verification::Required => $to::Verification::Required,
                },
                protocols: it.protocols,
                suites: it.suites,
                prefers_own_order: it.prefers_own_order,
                sessions: it.sessions,
            }
        }

        fn process_step(step: $from::ProcessStep) -> $to::ProcessStep {
            match step {
                $from::ProcessStep::Daemonize => $to::ProcessStep::Daemonize,
                $from::ProcessStep::Settle(path) => $to::ProcessStep::Settle(path),
                $from::ProcessStep::NotifySystemd(lines) => $to::ProcessStep::NotifySystemd(lines),
                $from::ProcessStep::StopForUpstart => $to::ProcessStep::StopForUpstart,
                $from::ProcessStep::Crash(signal) => $to::ProcessStep::Crash(signal),
                $from::ProcessStep::CheckProgram(path) => $to::ProcessStep::CheckProgram(path),
                $from::ProcessStep::Lock(path) => $to::ProcessStep::Lock(path),
                $from::ProcessStep::Kill(id) => $to::ProcessStep::Kill(id),
            }
        }

        fn queue(queue: $from::Queue) -> $to::Queue {
            match queue {
                $from::Queue::Bulk => $to::Queue::Bulk,
                $from::Queue::Log => $to::Queue::Log,
            }
        }

        fn steps(steps: Vec<$from::Step>) -> Vec<$to::Step> {
            let span = |$from::Span { path, offset, len }| $to::Span { path, offset, len };
            let step = |step| match step {
                $from::Step::MakeFolder(path) => $to::Step::MakeFolder(path),
                $from::Step::Create(path) => $to::Step::Create(path),
                $from::Step::Append(path_and_bytes) => $to::Step::Append(path_and_bytes),
                $from::Step::Copy((from, to)) => $to::Step::Copy((span(from), to)),
                $from::Step::Truncate(path_and_len) => $to::Step::Truncate(path_and_len),
                $from::Step::Sync(path) => $to::Step::Sync(path),
                $from::Step::Rename(names) => $to::Step::Rename(names),
                $from::Step::Remove(path) => $to::Step::Remove(path),
                $from::Step::Read(part) => $to::Step::Read(span(part)),
            };
            steps.into_iter().map(step).collect()
        }

        fn next(next: $from::Next) -> $to::Next {
            match next {
                $from::Next::Wait(time) => $to::Next::Wait(time),
                $from::Next::Exit(outcome) => $to::Next::Exit(outcome),
                $from::Next::Perform(task) => $to::Next::Perform(match task {
                    $from::Task::ChangeDirectory(path) => $to::Task::ChangeDirectory(path),
                    $from::Task::OpenLog($from::LogSetup { file, syslog }) => {
                        $to::Task::OpenLog($to::LogSetup { file, syslog })
                    }
                    // Only one side boxes it.
                    $from::Task::Secure(it) => {
                        $to::Task::Secure(it.map(|it| tls(*Box::<$from::Tls>::from(it)).into()))
                    }
                    $from::Task::ReadFiles(pattern) => $to::Task::ReadFiles(pattern),
                    $from::Task::ReplaceFile(it) => $to::Task::ReplaceFile(it),
                    $from::Task::Random(len) => $to::Task::Random(len),
                    $from::Task::Process(step) => $to::Task::Process(process_step(step)),
                    $from::Task::Listen(sockets) => $to::Task::Listen(listeners(sockets)),
                    $from::Task::Run(job) => $to::Task::Run(steps(job)),
                    $from::Task::Script(it) => $to::Task::Script(order(it)),
                    $from::Task::Module(it) => $to::Task::Module(module_order(it)),
                    $from::Task::Resolve(name) => $to::Task::Resolve(name),
                    $from::Task::Launch(words) => $to::Task::Launch(words),
                    $from::Task::Measure => $to::Task::Measure,
                    $from::Task::Sleep(micros) => $to::Task::Sleep(micros),
                }),
            }
        }
    };
}
