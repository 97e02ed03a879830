//! One request to a Keywheel issuer's `/sign`.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use rustls::pki_types::CertificateDer;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use super::grant::Grant;
use crate::verify::Error;
use crate::verify::source::{file, http::parse_url};

type Authorities = Option<Vec<CertificateDer<'static>>>;

/// Keeps its connections, since every login sends a request. They are dropped when the CA file changes,
/// so a renewed CA still needs no restart.
#[derive(Default)]
pub struct Signing(Mutex<Option<(Authorities, reqwest::Client)>>);

impl Signing {
    pub async fn request(
        &self,
        grant: &Grant,
        claims: &impl Serialize,
        lifetime: Duration,
    ) -> Result<String, Error> {
        if lifetime.as_secs() == 0 {
            return Err(Error::new("a token's lifetime must be a second or more"));
        }
        // The cause is left out, since it can quote the claims.
        let claims = with_audience(claims, grant.audience.as_deref())
            .map_err(|_| Error::new("the claims are not a JSON object; give a struct or a map"))?;
        let endpoint = parse_url(&format!("{}/sign", grant.issuer.trim_end_matches('/')))?;
        let seconds = lifetime.as_secs().to_string();
        let form = vec![("claims", claims.as_str()), ("expires_in", &seconds)];

        let http = self.connect(grant, &endpoint).await?;
        let reply = grant.post(http.post(endpoint), form).await?;
        let token = reply["token"].as_str().filter(|token| !token.is_empty());
        token.map(str::to_owned).ok_or_else(|| Error::new("the reply holds no token"))
    }

    async fn connect(&self, grant: &Grant, endpoint: &url::Url) -> Result<reqwest::Client, Error> {
        let authorities = match &grant.client.ca_file {
            Some(path) if endpoint.scheme() == "https" => Some(file::authorities(path).await?),
            _ => None,
        };
        if let Some((_, http)) = self.0.lock().as_ref().filter(|(its, _)| *its == authorities) {
            return Ok(http.clone());
        }
        let http = grant.client.connect(endpoint).await?;
        *self.0.lock() = Some((authorities, http.clone()));
        Ok(http)
    }
}

/// The values stay as they were written, so that a long number loses no digit.
fn with_audience(claims: &impl Serialize, audience: Option<&str>) -> serde_json::Result<String> {
    let mut all: BTreeMap<String, Box<RawValue>> =
        serde_json::from_slice(&serde_json::to_vec(claims)?)?;
    if let Some(audience) = audience {
        all.entry("aud".into()).or_insert(to_raw_value(audience)?);
    }
    serde_json::to_string(&all)
}
