//! TLS: a server's settings, and a connection's layer of it.

use std::fmt::Display;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use russet_interface::{Tls, Verification};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{NoServerSessionStorage, ServerSessionMemoryCache, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    InconsistentKeys, RootCertStore, ServerConfig, ServerConnection, SupportedCipherSuite,
    SupportedProtocolVersion, version,
};
use socket2::Socket;

/// Reads the files. The error names the one that is wrong.
pub(crate) fn configure(tls: &Tls) -> Result<Arc<ServerConfig>, String> {
    if tls.certificate_file.is_empty() || tls.key_file.is_empty() {
        return Err("TLS needs tls-cert-file and tls-key-file".into());
    }
    let provider = Arc::new(provider(&tls.suites)?);
    let key =
        provider.key_provider.load_private_key(private_key(tls)?).map_err(about(&tls.key_file))?;
    let identity = CertifiedKey::new(certificates(tls.certificate_file.as_ref())?, key);
    // A certificate that cannot be parsed here, such as one of version 1, may do for clients.
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(format!("{} is not the key of {}", tls.key_file, tls.certificate_file));
    }
    let builder = ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions(&tls.protocols)?);
    let builder = builder
        .map_err(about("tls-protocols"))?
        .with_client_cert_verifier(verifier(tls, provider)?);
    let mut config = builder.with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
    config.ignore_client_order = tls.prefers_own_order;
    config.session_storage = match tls.sessions {
        0 => Arc::new(NoServerSessionStorage {}),
        sessions => ServerSessionMemoryCache::new(sessions.min(1 << 20) as usize),
    };
    Ok(config.into())
}

fn about<E: Display>(subject: impl Display) -> impl Fn(E) -> String {
    move |error| format!("cannot use {subject} for TLS: {error}")
}

fn provider(suites: &[String]) -> Result<CryptoProvider, String> {
    #[expect(
        deprecated,
        reason = "the other provider takes minutes to build, for post-quantum key exchange alone"
    )]
    let mut provider = ring::default_provider();
    let (newer, older): (Vec<SupportedCipherSuite>, _) =
        provider.cipher_suites.iter().partition(|suite| suite.tls13().is_some());
    let named = |name: &String| {
        let suite = newer
            .iter()
            .find(|it| it.suite().as_str() == Some(&name.replacen("TLS_", "TLS13_", 1)));
        suite.copied().ok_or_else(|| format!("tls-ciphersuites has the unknown suite {name}"))
    };
    if !suites.is_empty() {
        provider.cipher_suites =
            [suites.iter().map(named).collect::<Result<_, _>>()?, older].concat();
    }
    Ok(provider)
}

/// The versions before 1.2 are passed over.
fn versions(names: &[String]) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let named = |name: &String| match &*name.to_lowercase() {
        "tlsv1.2" => Some(Ok(&version::TLS12)),
        "tlsv1.3" => Some(Ok(&version::TLS13)),
        "tlsv1" | "tlsv1.1" => None,
        _ => Some(Err(format!("tls-protocols has the unknown version {name}"))),
    };
    if names.is_empty() {
        Ok(rustls::ALL_VERSIONS.into())
    } else {
        names.iter().filter_map(named).collect()
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(about(path.display()))?;
    if all.is_empty() { Err(about(path.display())("it has no certificate")) } else { Ok(all) }
}

fn private_key(tls: &Tls) -> Result<PrivateKeyDer<'static>, String> {
    let text = std::fs::read_to_string(&tls.key_file).map_err(about(&tls.key_file))?;
    let Some(start) = text.find("-----BEGIN ENCRYPTED PRIVATE KEY") else {
        return PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(about(&tls.key_file));
    };
    let (_, document) = pkcs8::Document::from_pem(&text[start..]).map_err(about(&tls.key_file))?;
    let key = pkcs8::EncryptedPrivateKeyInfo::try_from(document.as_bytes())
        .and_then(|it| it.decrypt(tls.passphrase.as_deref().unwrap_or_default()));
    let key = key.map_err(|_| about(&tls.key_file)("tls-key-file-pass does not decrypt it"))?;
    Ok(PrivateKeyDer::Pkcs8(key.as_bytes().to_vec().into()))
}

fn verifier(
    tls: &Tls,
    provider: Arc<CryptoProvider>,
) -> Result<Arc<dyn ClientCertVerifier>, String> {
    if tls.verification == Verification::Off {
        return Ok(WebPkiClientVerifier::no_client_auth());
    }
    let mut roots = RootCertStore::empty();
    for path in tls.authorities.iter().map(PathBuf::from) {
        // A folder may hold other files too.
        let found = match path.read_dir() {
            Ok(folder) => {
                folder.flatten().flat_map(|entry| certificates(&entry.path())).flatten().collect()
            }
            Err(_) => certificates(&path)?,
        };
        roots.add_parsable_certificates(found);
    }
    let builder = WebPkiClientVerifier::builder_with_provider(roots.into(), provider);
    let builder = if tls.verification == Verification::Optional {
        builder.allow_unauthenticated()
    } else {
        builder
    };
    builder.build().map_err(|_| {
        "tls-auth-clients needs an authority in tls-ca-cert-file or tls-ca-cert-dir".into()
    })
}

/// What encrypts one connection. Its reads and writes behave as those of a socket that does not block.
pub(crate) struct Layer(ServerConnection);

impl Layer {
    pub(crate) fn new(config: Arc<ServerConfig>) -> io::Result<Self> {
        ServerConnection::new(config).map(Self).map_err(io::Error::other)
    }

    pub(crate) fn read(&mut self, socket: &mut Socket, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.reader().read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
            self.0.read_tls(socket)?;
            let processed = self.0.process_new_packets();
            // That may call for a part of the handshake, or for an alert.
            let _ = self.flush(socket);
            processed.map_err(io::Error::other)?;
        }
    }

    pub(crate) fn write(&mut self, socket: &mut Socket, bytes: &[u8]) -> io::Result<usize> {
        self.flush(socket)?;
        let taken = self.0.writer().write(bytes)?;
        match self.flush(socket) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
            _ => Ok(taken),
        }
    }

    /// Sends all that has been encrypted.
    pub(crate) fn flush(&mut self, socket: &mut Socket) -> io::Result<()> {
        while self.0.wants_write() {
            self.0.write_tls(socket)?;
        }
        Ok(())
    }

    /// Says that nothing more will come, if the socket has room for that.
    pub(crate) fn close(&mut self, socket: &mut Socket) {
        self.0.send_close_notify();
        let _ = self.flush(socket);
    }
}
