//! `ISSUER/sign`: a token with claims that the client has sent.

mod approved;
mod json;
#[cfg(test)]
mod tests;

use std::num::IntErrorKind;

use http::StatusCode;

use super::authenticate::{self, Caller};
use super::refusal::{Reason, Refusal};
use super::request::SignParameters;
use super::{Minted, TokenEndpoint};
use crate::issuers::Issuer;
use crate::server::document::{self, Reply};
use crate::server::peer::Peer;
use approved::Approved;

impl TokenEndpoint {
    pub(super) async fn sign(
        &self,
        issuer: &Issuer,
        caller: &Caller<'_>,
        SignParameters { claims, expires_in }: &SignParameters<'_>,
        peer: &Peer,
    ) -> Result<Reply, Refusal> {
        let (client, approved) = (caller.client, Approved::check(issuer, caller, claims)?);
        let longest = expires_in.as_deref().map(seconds).transpose()?;
        let minted = self
            .mint(issuer, client, longest, |now, exp| approved.untimed.finish(now, exp))
            .await?;

        let method = authenticate::method(client);
        self.metrics.count_grant(method);
        tracing::info!(
            issuer = issuer.reservation.url.as_str(),
            client = client.id,
            account = caller.account,
            method,
            claims = approved.names,
            jti = approved.jti,
            kid = minted.kid(),
            peer = peer.name,
            "signed a token"
        );
        Ok(document::private(StatusCode::OK, reply(&minted)))
    }
}

/// A number that is too large is capped later, as any other is.
fn seconds(expires_in: &str) -> Result<u64, Refusal> {
    let is_digits = expires_in.bytes().all(|byte| byte.is_ascii_digit());
    match expires_in.parse() {
        Ok(seconds @ 1..) if is_digits => Ok(seconds),
        Err(error) if is_digits && *error.kind() == IntErrorKind::PosOverflow => Ok(u64::MAX),
        _ => Err(Reason::Malformed
            .because("expires_in must be a whole number of seconds above 0, such as 300")),
    }
}

fn reply(minted: &Minted) -> Vec<u8> {
    let mut json = Vec::with_capacity(minted.token.len() + minted.kid().len() + 64);
    // A token has nothing to escape, but an imported key's kid may have.
    for part in [r#"{"token":""#, &minted.token, r#"","kid":"#] {
        json.extend_from_slice(part.as_bytes());
    }
    json::write(&mut json, minted.kid());
    json.extend_from_slice(br#","expires_in":"#);
    json::write(&mut json, &minted.expires_in);
    json.push(b'}');
    json
}
