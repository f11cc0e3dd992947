//! The names in a client's certificate, which may stand for a user.

use x509_cert::Certificate;
use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{Decode, Tag, Tagged};
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

/// What a certificate calls its holder.
pub struct ClientNames {
    /// The common names of the subject.
    pub common_names: Vec<String>,
    /// The URIs among the subject's alternative names.
    pub uris: Vec<String>,
}

impl ClientNames {
    /// Reads a certificate that has been verified.
    pub(crate) fn of(der: &[u8]) -> Option<Self> {
        let fields = Certificate::from_der(der).ok()?.tbs_certificate;

        let attributes = fields.subject.0.iter().flat_map(|part| part.0.iter());
        let common_names = attributes.filter_map(common_name).collect();

        let mut uris = Vec::new();
        if let Ok(Some((_, SubjectAltName(names)))) = fields.get() {
            for name in names {
                if let GeneralName::UniformResourceIdentifier(uri) = name {
                    uris.push(uri.to_string());
                }
            }
        }
        Some(Self { common_names, uris })
    }
}

fn common_name(attribute: &AttributeTypeAndValue) -> Option<String> {
    let is_text = matches!(
        attribute.value.tag(),
        Tag::Utf8String | Tag::PrintableString | Tag::Ia5String | Tag::TeletexString
    );
    if attribute.oid != COMMON_NAME || !is_text {
        return None;
    }
    String::from_utf8(attribute.value.value().into()).ok()
}
