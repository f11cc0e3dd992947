//! Making `rustls`'s configurations from options and the files that they name.

use std::env;
use std::sync::Arc;

use russet_interface::{Credentials, Tls, Verification};
use rustls::client::WantsClientCert;
use rustls::crypto::CryptoProvider;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{
    NoClientAuth, NoServerSessionStorage, ServerSessionMemoryCache, StoresServerSessions,
};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, ConfigBuilder, InconsistentKeys, ServerConfig};

use crate::authorities::Authorities;
use crate::certificate::EndEntity;
use crate::error::{Error, FileFault};
use crate::suites::{self, Versions};
use crate::trust::{ClientVerifier, Demand, ServerVerifier, Trust};
use crate::{files, key};

/// Where distributions keep the public authorities.
const SYSTEM_AUTHORITIES: &str = "/etc/ssl/certs";
/// The most sessions that are kept. The cache takes its room at once, so this bounds that.
const MAX_SESSIONS: u32 = 1 << 20;

/// A server's settings, for the connections that it accepts and for those that it makes.
pub struct Settings {
    pub(crate) server: Arc<ServerConfig>,
    pub(crate) client: Arc<ClientConfig>,
    pub(crate) reports_names: bool,
}

/// Reads the files that a server's options name.
pub fn configure(tls: &Tls) -> Result<Settings, Error> {
    let versions = suites::versions(&tls.protocols)?;
    let provider = Arc::new(suites::provider(&versions, &tls.ciphers, &tls.suites)?);
    let server_identity = read_identity(&tls.server, &provider)?;
    let client_identity = read_identity(&tls.client, &provider)?;
    let trust = read_trust(&tls.authorities, &provider)?;

    let mut server = ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions)?
        .with_client_cert_verifier(client_verifier(tls.verification, trust.clone())?)
        .with_cert_resolver(server_identity);
    server.ignore_client_order = tls.prefers_own_order;
    server.session_storage = session_storage(tls.sessions);

    let verifier = ServerVerifier {
        trust,
        demand: Demand::Signature,
    };
    let client =
        client_builder(provider, &versions, verifier)?.with_client_cert_resolver(client_identity);

    Ok(Settings {
        server: Arc::new(server),
        client: Arc::new(client),
        reports_names: tls.reports_names,
    })
}

/// What a tool's flags say of TLS.
pub struct ClientOptions {
    /// The certificate to show, if a server asks for one.
    pub credentials: Option<Credentials>,
    /// Files and folders of authorities. With none, the system's are trusted.
    pub authorities: Vec<String>,
    /// Whether to take any server's certificate.
    pub is_insecure: bool,
    /// The suites of TLS 1.2 as OpenSSL lists them, or nothing for all.
    pub ciphers: String,
    /// The suites of TLS 1.3, or none for all.
    pub suites: Vec<String>,
}

/// The settings for the connections that a tool makes.
#[derive(Clone)]
pub struct ClientSettings(pub(crate) Arc<ClientConfig>);

impl ClientSettings {
    /// Reads the files that the options name.
    pub fn new(options: &ClientOptions) -> Result<Self, Error> {
        let versions = rustls::ALL_VERSIONS.into();
        let provider = suites::provider(&versions, &options.ciphers, &options.suites)?;
        let provider = Arc::new(provider);

        let (demand, authorities) = if options.is_insecure {
            (Demand::Nothing, Vec::new())
        } else if options.authorities.is_empty() {
            (Demand::Name, vec![system_authorities()])
        } else {
            (Demand::Signature, options.authorities.clone())
        };
        let trust = read_trust(&authorities, &provider)?;
        let verifier = ServerVerifier { trust, demand };

        let builder = client_builder(provider.clone(), &versions, verifier)?;
        let config = match &options.credentials {
            Some(own) => builder.with_client_cert_resolver(read_identity(own, &provider)?),
            None => builder.with_no_client_auth(),
        };
        Ok(Self(Arc::new(config)))
    }
}

fn system_authorities() -> String {
    env::var("SSL_CERT_FILE")
        .or_else(|_| env::var("SSL_CERT_DIR"))
        .unwrap_or_else(|_| SYSTEM_AUTHORITIES.into())
}

fn read_trust(authorities: &[String], provider: &CryptoProvider) -> Result<Trust, Error> {
    Ok(Trust {
        authorities: Arc::new(Authorities::read(authorities)?),
        algorithms: provider.signature_verification_algorithms,
    })
}

/// Reads a chain of certificates and the key of its first.
fn read_identity(
    credentials: &Credentials,
    provider: &CryptoProvider,
) -> Result<Arc<SingleCertAndKey>, Error> {
    let Credentials {
        certificate_file,
        key_file,
        passphrase,
    } = credentials;
    if certificate_file.is_empty() || key_file.is_empty() {
        return Err(Error::NoCredentials);
    }

    let key = key::read(key_file.as_ref(), passphrase.as_deref())
        .map_err(|fault| Error::in_file(key_file, fault))?;
    let key = provider
        .key_provider
        .load_private_key(key)
        .map_err(|_| Error::in_file(key_file, FileFault::UnusableKey))?;
    let chain = files::read_certificates(certificate_file.as_ref())?;

    // Only a mismatch counts, since a certificate that cannot be parsed here may suit the peer.
    let own = EndEntity::new(&chain[0]).for_webpki().clone().into_owned();
    let comparison = CertifiedKey::new(vec![own], key.clone()).keys_match();
    if comparison == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(Error::KeyMismatch {
            key_file: key_file.clone(),
            certificate_file: certificate_file.clone(),
        });
    }

    Ok(Arc::new(CertifiedKey::new(chain, key).into()))
}

fn client_builder(
    provider: Arc<CryptoProvider>,
    versions: &Versions,
    verifier: ServerVerifier,
) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>, Error> {
    Ok(ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(versions)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier)))
}

fn client_verifier(
    verification: Verification,
    trust: Trust,
) -> Result<Arc<dyn ClientCertVerifier>, Error> {
    if verification == Verification::Off {
        return Ok(Arc::new(NoClientAuth));
    }
    if trust.authorities.is_empty() {
        return Err(Error::NoAuthority);
    }

    let is_mandatory = verification == Verification::Required;
    Ok(Arc::new(ClientVerifier::new(trust, is_mandatory)))
}

fn session_storage(sessions: u32) -> Arc<dyn StoresServerSessions> {
    if sessions == 0 {
        Arc::new(NoServerSessionStorage {})
    } else {
        ServerSessionMemoryCache::new(sessions.min(MAX_SESSIONS) as usize)
    }
}
