//! Converting between this crate's types and those that are generated from `wit/`.

/// Defines a function for each value that crosses the boundary, from the types of module `$from`
/// to those of `$to`.
///
/// The component and its host convert the same values in opposite directions, so `inputs` and
/// `outputs` are each written once here, and used both ways.
#[macro_export]
macro_rules! mirror {
    (inputs: $from:ident => $to:ident) => {
        fn setup(setup: $from::Setup) -> $to::Setup {
            let $from::Setup { seed, config_file, arguments, process } = setup;
            let $from::Process { id, executable, os, multiplexing_api } = process;
            let config_file = config_file
                .map(|$from::ConfigFile { path, bytes }| $to::ConfigFile { path, bytes });
            let process = $to::Process { id, executable, os, multiplexing_api };
            $to::Setup { seed, config_file, arguments, process }
        }

        fn endpoints(endpoints: &$from::Endpoints) -> $to::Endpoints {
            let $from::Endpoints { remote, local, unix, descriptor } = endpoints.clone();
            $to::Endpoints { remote, local, unix, descriptor }
        }

        fn answer(answer: $from::Answer) -> $to::Answer {
            match answer {
                $from::Answer::Done => $to::Answer::Done,
                $from::Answer::Missing => $to::Answer::Missing,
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
    (outputs: $from:ident => $to:ident) => {
        fn level(level: $from::Level) -> $to::Level {
            match level {
                $from::Level::Debug => $to::Level::Debug,
                $from::Level::Verbose => $to::Level::Verbose,
                $from::Level::Notice => $to::Level::Notice,
                $from::Level::Warning => $to::Level::Warning,
            }
        }

        fn listeners(listeners: $from::Listeners) -> $to::Listeners {
            let $from::Listeners {
                addresses,
                port,
                backlog,
                keepalive,
                unix_socket,
                unix_permissions,
            } = listeners;
            let address =
                |$from::BindAddress { host, optional }| $to::BindAddress { host, optional };
            let addresses = addresses.into_iter().map(address).collect();
            $to::Listeners { addresses, port, backlog, keepalive, unix_socket, unix_permissions }
        }

        fn next(next: $from::Next) -> $to::Next {
            match next {
                $from::Next::Wait(time) => $to::Next::Wait(time),
                $from::Next::Exit(outcome) => $to::Next::Exit(outcome),
                $from::Next::Perform(task) => $to::Next::Perform(match task {
                    $from::Task::ChangeDirectory(path) => $to::Task::ChangeDirectory(path),
                    $from::Task::OpenLog(path) => $to::Task::OpenLog(path),
                    $from::Task::Listen(sockets) => $to::Task::Listen(listeners(sockets)),
                    $from::Task::Load(path) => $to::Task::Load(path),
                    $from::Task::Save(path) => $to::Task::Save(path),
                    $from::Task::Measure => $to::Task::Measure,
                    $from::Task::Sleep(micros) => $to::Task::Sleep(micros),
                }),
            }
        }
    };
}
