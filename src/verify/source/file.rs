//! Reading files, each time by path, so that the kubelet's swap of `..data` is followed.

use std::path::Path;

use rustls::pki_types::CertificateDer;
use tokio::io::AsyncReadExt as _;

use crate::keys::encoding::MAX_FILE_BYTES;
use crate::keys::{KeyError, document};
use crate::verify::Error;

pub async fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let file = tokio::fs::File::open(path).await.map_err(Error::new)?;
    let mut content = Vec::new();
    file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut content).await.map_err(Error::new)?;
    if content.len() > MAX_FILE_BYTES { Err(Error::new(KeyError::TooLarge)) } else { Ok(content) }
}

/// The certificates of a CA file.
pub async fn authorities(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    let found = read(path).await.and_then(|file| document::certificates(&file).map_err(Error::new));
    let found = found.map_err(|error| error.during(format!("the CA file {}", path.display())))?;
    Ok(found.into_iter().map(CertificateDer::from).collect())
}
