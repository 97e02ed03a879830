//! The files of the Secrets that are written for issuers and for the server's certificate.

use k8s_openapi::{ByteString, api::core::v1::Secret};

use crate::api::names::file_of;

/// Sets these files, and keeps any others.
pub fn with_files<const N: usize>(mut secret: Secret, files: [(&str, String); N]) -> Secret {
    let files = files.map(|(name, text)| (name.to_owned(), ByteString(text.into_bytes())));
    secret.data.get_or_insert_default().extend(files);
    secret
}

/// A file's bytes, which are none if it is absent.
pub fn file<'a>(secret: &'a Secret, name: &str) -> &'a [u8] {
    file_of(secret, name).unwrap_or_default()
}
