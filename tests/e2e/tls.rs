//! TLS, with OpenSSL's certificates and `redis-cli` as the client.

mod certificates;
mod keys;
mod suites;
mod users;
mod workshop;

use std::fs;
use std::path::Path;
use std::process::Command;

use russet_tests::{Kind, Server, free_port};
use tempfile::TempDir;

/// A folder with an authority, two identities that it has signed, and one that it has not.
pub(crate) fn certificates() -> TempDir {
    let folder = TempDir::new().unwrap();
    let signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    for (name, options) in [
        ("ca", "-noenc"),
        ("stranger", "-noenc"),
        ("client", &format!("-noenc {signed}")),
        ("server", &format!("-passout pass:word {signed}")),
    ] {
        let line = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name} -keyout {name}.key -out {name}.crt {options}"
        );
        let output = Command::new("openssl")
            .args(line.split(' '))
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    }
    folder
}

/// The options of a server that has those files.
pub(crate) fn options(folder: &Path, port: u16) -> String {
    let folder = folder.display();
    format!(
        "--tls-port {port} --tls-cert-file {folder}/server.crt --tls-key-file {folder}/server.key --tls-key-file-pass word --tls-ca-cert-file {folder}/ca.crt"
    )
}

fn cli(folder: &Path, port: u16, identity: &str, request: &str) -> String {
    let identity = if identity.is_empty() {
        String::new()
    } else {
        format!("--cert {identity}.crt --key {identity}.key")
    };
    let line = format!("-h 127.0.0.1 -p {port} --tls --cacert ca.crt {identity} {request}");
    let output = Command::new("redis-cli")
        .args(line.split_whitespace())
        .current_dir(folder)
        .output()
        .unwrap();
    String::from_utf8_lossy(&output.stdout).trim().into()
}

#[test]
fn a_client_needs_the_certificate_that_the_options_ask_for() {
    let folder = certificates();
    for kind in [Kind::Native, Kind::Wasm, Kind::Redis] {
        let port = free_port();
        let server = Server::start(
            kind,
            &Vec::from_iter(options(folder.path(), port).split(' ')),
        );
        for (mode, expected) in [
            ("yes", [true, false, false]),
            ("optional", [true, true, false]),
            ("no", [true; 3]),
        ] {
            server
                .connect()
                .call(&["CONFIG", "SET", "tls-auth-clients", mode]);
            let admitted = ["client", "", "stranger"]
                .map(|identity| cli(folder.path(), port, identity, "PING") == "PONG");
            assert_eq!(admitted, expected, "{kind:?}, {mode}");
        }
        server
            .connect()
            .call(&["SET", "big", &"v".repeat(20_000_000)]);
        assert_eq!(
            cli(folder.path(), port, "client", "GET big").len(),
            20_000_000
        );
    }
}

#[test]
fn renewed_files_are_read_after_the_interval_and_bad_ones_are_not_used() {
    for kind in Kind::ENGINES {
        let folder = certificates();
        let port = free_port();
        let options = options(folder.path(), port) + " --tls-auto-reload-interval 1";
        let mut server = Server::start(kind, &Vec::from_iter(options.split(' ')));
        let is_admitted = |identity| cli(folder.path(), port, identity, "PING") == "PONG";

        let authorities = folder.path().join("ca.crt");
        let original = fs::read(&authorities).unwrap();
        fs::remove_file(&authorities).unwrap();
        server.await_log("the old ones stay in use");

        fs::write(&authorities, &original).unwrap();
        assert!(is_admitted("client"));
        assert!(!is_admitted("stranger"));

        let stranger = fs::read(folder.path().join("stranger.crt")).unwrap();
        fs::write(&authorities, [original, stranger].concat()).unwrap();
        crate::eventually(|| is_admitted("stranger"));
    }
}

#[test]
fn a_wrong_file_is_named_and_the_old_one_stays_in_use() {
    let (folder, port) = (certificates(), free_port());
    let server = Server::start(
        Kind::Native,
        &Vec::from_iter(options(folder.path(), port).split(' ')),
    );
    let path = |name| folder.path().join(name).display().to_string();
    for (option, value, cause) in [
        (
            "tls-key-file",
            path("client.key"),
            "client.key is not the key of",
        ),
        ("tls-cert-file", path("absent.crt"), "absent.crt"),
        ("tls-cert-file", path("ca.key"), "it has no certificate"),
        ("tls-key-file-pass", "other".into(), "does not decrypt"),
    ] {
        let reply = server
            .connect()
            .call(&["CONFIG", "SET", option, &value])
            .text();
        assert!(reply.contains(cause), "{reply}");
        assert_eq!(cli(folder.path(), port, "client", "PING"), "PONG");
    }
}
