//! A server process, on a loopback port and in a folder of its own.

use std::fs::{self, File};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::{Client, Product, built, root, tools};

/// Long enough for a first start to compile the component on a busy machine.
const PATIENCE: Duration = Duration::from_secs(180);

/// The servers that are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Russet with its engine linked in.
    Native,
    /// Russet with its engine under wasmtime.
    Wasm,
    /// Redis 7.0.15.
    Redis,
    /// Redis 8.2.3.
    Redis8,
    /// Valkey 9.1.
    Valkey,
    /// The server of the npm package.
    Node,
}

impl Kind {
    /// Russet's two engines.
    pub const ENGINES: [Self; 2] = [Self::Native, Self::Wasm];
    /// The real servers that the tests compare Russet with.
    pub const PEERS: [Self; 2] = [Self::Redis, Self::Valkey];
    /// The servers that judge behaviour: Redis 8.2, and Valkey for what only it has.
    pub const JUDGES: [Self; 2] = [Self::Redis8, Self::Valkey];
    /// The engines, and then the peers.
    pub const ALL: [Self; 4] = [Self::Native, Self::Wasm, Self::Redis, Self::Valkey];

    /// Its name in transcripts and tables.
    pub fn name(self) -> &'static str {
        match self {
            Self::Native => "native",
            Self::Wasm => "wasm",
            Self::Redis => "redis",
            Self::Redis8 => "redis8",
            Self::Valkey => "valkey",
            Self::Node => "node",
        }
    }

    /// The program that `RUSSET_TEST_NATIVE`, `RUSSET_TEST_REDIS` or their like names for it.
    pub fn chosen_program(self) -> Option<PathBuf> {
        let variable = format!("RUSSET_TEST_{}", self.name().to_uppercase());
        std::env::var_os(variable).map(PathBuf::from)
    }

    /// Its program. This panics if that was built from older sources of this checkout.
    pub fn program(self) -> PathBuf {
        if let Some(program) = self.chosen_program() {
            built::assert_not_outdated(&program);
            return program;
        }
        match self {
            Self::Native | Self::Wasm => {
                Product::Server.assert_current();
                root().join("target/release/russet")
            }
            Self::Redis | Self::Redis8 | Self::Valkey => {
                tools().join(format!("{}-server", self.name()))
            }
            Self::Node => {
                Product::Package.assert_current();
                root().join("web/russet/dist/cli.js")
            }
        }
    }

    /// Its program, ready for the arguments of `redis-server`.
    pub fn command(self) -> Command {
        let mut command = Command::new(if self == Self::Node {
            "node".into()
        } else {
            self.program()
        });
        if self == Self::Node {
            command.arg(self.program());
        }
        if Self::ENGINES.contains(&self) {
            command.args(["server", "--engine", self.name()]);
        }
        command
    }
}

/// A port of loopback that nothing is listening on.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0")
        .and_then(|it| it.local_addr())
        .expect("a free port")
        .port()
}

/// What starts a server.
#[derive(Clone, Debug)]
enum Launcher {
    Kind(Kind),
    /// A Russet that is installed somewhere.
    Program(PathBuf),
}

impl Launcher {
    /// The option for the threads that `RUSSET_TEST_IO_THREADS` asks of Russet's engines, if any.
    fn thread_options(&self) -> Vec<String> {
        let is_engine = matches!(self, Self::Kind(kind) if Kind::ENGINES.contains(kind));
        match std::env::var("RUSSET_TEST_IO_THREADS") {
            Ok(count) if is_engine => vec!["--io-threads".into(), count],
            _ => Vec::new(),
        }
    }
}

/// A running server, which is killed when this is dropped.
pub struct Server {
    process: Child,
    launcher: Launcher,
    folder: Arc<TempDir>,
    /// The port that it listens on.
    pub port: u16,
}

impl Server {
    /// Starts an empty server with no save rules, unless `options` gives some.
    pub fn start(kind: Kind, options: &[&str]) -> Self {
        Self::with_dump(kind, None, options)
            .unwrap_or_else(|server| panic!("{kind:?} did not start: {}", server.log()))
    }

    /// Starts a server beside a dump. The error is a server that has exited.
    pub fn with_dump(kind: Kind, dump: Option<&[u8]>, options: &[&str]) -> Result<Self, Self> {
        Self::with_files(
            kind,
            dump.map(|dump| ("dump.rdb", dump)).as_slice(),
            options,
        )
    }

    /// The same beside any files. The first of `options` may name one as the configuration.
    pub fn with_files(kind: Kind, files: &[(&str, &[u8])], options: &[&str]) -> Result<Self, Self> {
        let folder = TempDir::new().expect("a temporary folder");
        for (name, bytes) in files {
            fs::write(folder.path().join(name), bytes).expect("room for the file");
        }
        Self::start_in(folder.into(), &Launcher::Kind(kind), options)
    }

    /// Starts the Russet at a path.
    pub fn of_program(program: &Path, options: &[&str]) -> Self {
        let folder = TempDir::new().expect("a temporary folder").into();
        Self::demand(folder, &Launcher::Program(program.into()), options)
    }

    /// Waits for it to exit, and starts another server in its folder.
    pub fn succeed(mut self, kind: Kind, options: &[&str]) -> Self {
        self.launcher = Launcher::Kind(kind);
        self.restart(options)
    }

    /// The same with a server of its own program.
    pub fn restart(mut self, options: &[&str]) -> Self {
        self.status();
        Self::demand(self.folder.clone(), &self.launcher, options)
    }

    fn demand(folder: Arc<TempDir>, launcher: &Launcher, options: &[&str]) -> Self {
        Self::start_in(folder, launcher, options)
            .unwrap_or_else(|server| panic!("{launcher:?} did not start: {}", server.log()))
    }

    fn start_in(folder: Arc<TempDir>, launcher: &Launcher, options: &[&str]) -> Result<Self, Self> {
        loop {
            let mut server = Self::spawn(folder.clone(), launcher, options);
            let signs = ["Ready to accept", "+monitor master"];
            let is_ready =
                server.wait_for(|server| signs.iter().any(|it| server.log().contains(it)));
            // Another test may take the port between its choice and its use.
            if is_ready || options.contains(&"--port") || !server.log().contains("already in use") {
                return if is_ready { Ok(server) } else { Err(server) };
            }
        }
    }

    fn spawn(folder: Arc<TempDir>, launcher: &Launcher, options: &[&str]) -> Self {
        let mut command = match launcher {
            Launcher::Kind(kind) => kind.command(),
            Launcher::Program(path) => Command::new(path),
        };
        command.args(matches!(launcher, Launcher::Program(_)).then_some("server"));
        let port = free_port();
        let (file, options) = options.split_at(
            options
                .first()
                .is_some_and(|it| !it.starts_with("--"))
                .into(),
        );
        command
            .args(file)
            .args([
                "--bind",
                "127.0.0.1",
                "--port",
                &port.to_string(),
                "--save",
                "",
            ])
            .args(launcher.thread_options())
            .args(options)
            .current_dir(folder.path());
        let log = File::create(folder.path().join("log")).expect("room for the log");
        let process = command
            .stderr(log.try_clone().expect("a descriptor"))
            .stdout(log)
            .spawn();
        let process =
            process.unwrap_or_else(|error| panic!("{command:?}: {error}; run `cargo xtask test`"));
        Self {
            process,
            launcher: launcher.clone(),
            folder,
            port,
        }
    }

    /// Waits until something is so, which returns `true`, or the server exits.
    fn wait_for(&mut self, condition: impl Fn(&Self) -> bool) -> bool {
        let started = Instant::now();
        while self.process.try_wait().expect("a child").is_none() {
            if condition(self) {
                return true;
            }
            assert!(
                started.elapsed() < PATIENCE,
                "the server is stuck: {}",
                self.log()
            );
            std::thread::sleep(Duration::from_millis(2));
        }
        false
    }

    /// Waits until its log holds some text.
    pub fn await_log(&mut self, text: &str) {
        assert!(
            self.wait_for(|server| server.log().contains(text)),
            "it exited: {}",
            self.log()
        );
    }

    /// Waits for it to exit.
    pub fn status(&mut self) -> ExitStatus {
        self.wait_for(|_| false);
        self.process.wait().expect("a child")
    }

    /// Opens a connection.
    pub fn connect(&self) -> Client {
        Client::connect(self.port).unwrap_or_else(|error| panic!("{error}: {}", self.log()))
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Sends it a signal, such as `TERM`.
    pub fn signal(&self, name: &str) {
        let kill = Command::new("sh")
            .args(["-c", &format!("kill -{name} {}", self.id())])
            .status();
        assert!(kill.is_ok_and(|status| status.success()));
    }

    /// Its working folder.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// The dump in its folder, if there is one.
    pub fn dump(&self) -> Option<Vec<u8>> {
        fs::read(self.folder().join("dump.rdb")).ok()
    }

    /// The text of a file in its folder, or nothing if there is none.
    pub fn file(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.folder().join(name)).unwrap_or_default())
            .into_owned()
    }

    /// All that it has printed.
    pub fn log(&self) -> String {
        self.file("log")
    }

    /// One of the sizes in `/proc/PID/status`, such as `VmRSS`, in bytes.
    pub fn memory(&self, field: &str) -> u64 {
        let status =
            fs::read_to_string(format!("/proc/{}/status", self.id())).expect("it is running");
        let line = status.lines().find(|line| line.starts_with(field));
        line.and_then(|line| line.split_whitespace().nth(1)?.parse::<u64>().ok())
            .expect("a size")
            * 1024
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
