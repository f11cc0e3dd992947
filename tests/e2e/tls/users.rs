//! `tls-auth-clients-user`, as Valkey's documentation has it. The peer is built without TLS.

use std::process::Command;

use russet_tests::{Kind, Server, free_port};

use super::{certificates, cli, options};

const URI: &str = "spiffe://example.org/worker";

#[test]
fn a_certificate_stands_for_the_enabled_user_that_it_names() {
    let folder = certificates();
    let line = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /O=default/CN=worker \
         -keyout worker.key -out worker.crt -CA ca.crt -CAkey ca.key \
         -addext basicConstraints=CA:FALSE -addext subjectAltName=URI:other:name,URI:{URI}"
    );
    let mut openssl = Command::new("openssl");
    let output = openssl.args(line.split(' ')).current_dir(&folder).output();
    assert!(output.unwrap().status.success());

    for kind in Kind::ENGINES {
        let port = free_port();
        let options = options(folder.path(), port) + " --tls-auth-clients optional";
        let server = Server::start(kind, &Vec::from_iter(options.split(' ')));
        let user_of = |identity| cli(folder.path(), port, identity, "ACL WHOAMI");

        let mut admin = server.connect();
        for name in ["worker", "stranger", URI] {
            admin.call(&["ACL", "SETUSER", name, "on", "+@all"]);
        }
        assert_eq!(user_of("worker"), "default");

        admin.run("CONFIG SET tls-auth-clients-user URI");
        assert_eq!(user_of("worker"), URI);

        admin.run("CONFIG SET tls-auth-clients-user CN requirepass secret");
        assert_eq!(user_of("worker"), "worker");
        assert!(user_of("").starts_with("NOAUTH"));
        assert!(user_of("client").starts_with("NOAUTH"));
        assert_eq!(admin.info("acl_access_denied_tls_cert"), "1");

        // No trusted authority has signed this certificate.
        assert_ne!(user_of("stranger"), "stranger");

        admin.run("ACL SETUSER worker off");
        assert!(user_of("worker").starts_with("NOAUTH"));

        // Nobody has verified a certificate that was not asked for.
        admin.run("ACL SETUSER worker on");
        admin.run("CONFIG SET tls-auth-clients no");
        assert!(user_of("worker").starts_with("NOAUTH"));
    }
}
