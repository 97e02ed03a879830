//! Reading a request for a token (RFC 6749, sections 2.3 and 4.4.2) or a signature. Nothing here is trusted yet.

use std::borrow::Cow;
use std::collections::BTreeMap;

use http::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue};
use percent_encoding::percent_decode;

use super::refusal::{Reason, Refusal};
use crate::api::token_issuer_client::MAX_CLIENT_ID_BYTES;
use crate::issuers::Endpoint;
use crate::keys::encoding::any_base64;

const FORM: &str = "application/x-www-form-urlencoded";
const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
/// Room for each of a client's audiences, as both `resource` and `audience`. Each costs time before the caller has proved anything.
const MOST_PARAMETERS: usize = 256;

type Form<'a> = BTreeMap<Cow<'a, str>, Cow<'a, str>>;

/// Has no `Debug`, since it holds credentials.
pub struct TokenRequest<'a> {
    pub client_id: Option<Spellings<'a>>,
    pub proof: Proof<'a>,
    pub wanted: Wanted<'a>,
}

pub enum Wanted<'a> {
    Grant(GrantParameters<'a>),
    Signature(SignParameters<'a>),
}

pub struct GrantParameters<'a> {
    pub scope: Option<Cow<'a, str>>,
    /// Every `resource` and `audience`.
    pub targets: Vec<Cow<'a, str>>,
}

/// Neither is read until the caller has authenticated.
pub struct SignParameters<'a> {
    pub claims: Cow<'a, str>,
    pub expires_in: Option<Cow<'a, str>>,
}

pub enum Proof<'a> {
    Secret(Spellings<'a>),
    Assertion(Cow<'a, str>),
    /// Only a client certificate can stand for the client.
    None,
}

/// A value that may be meant in two ways: Basic credentials should be form-encoded, and often are not.
#[derive(PartialEq)]
pub struct Spellings<'a> {
    pub decoded: Cow<'a, str>,
    as_sent: Option<String>,
}

impl<'a> TokenRequest<'a> {
    pub fn parse(
        endpoint: Endpoint,
        headers: &HeaderMap,
        body: &'a [u8],
        is_client: impl Fn(&str) -> bool,
    ) -> Result<Self, Refusal> {
        let media_type =
            headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
        if !media_type.is_some_and(|found| found.trim().eq_ignore_ascii_case(FORM)) {
            return Err(malformed(format!("send the parameters in the body, as {FORM}")));
        }
        if body.iter().filter(|byte| **byte == b'&').count() >= MOST_PARAMETERS {
            return Err(malformed(format!("send at most {MOST_PARAMETERS} parameters")));
        }
        let (mut form, mut targets) = (Form::new(), Vec::new());
        for (name, value) in form_urlencoded::parse(body).filter(|(_, value)| !value.is_empty()) {
            if name == "resource" || name == "audience" {
                targets.push(value);
            } else if form.insert(name, value).is_some() {
                return Err(malformed("only resource and audience may be sent more than once"));
            }
        }
        let wanted = match endpoint {
            Endpoint::Sign => Wanted::Signature(SignParameters::take(&mut form, &targets, body)?),
            _ => Wanted::Grant(GrantParameters::take(&mut form, targets)?),
        };

        let named = form.remove("client_id");
        let is_id = |id: &str| named.as_ref().map_or_else(|| is_client(id), |named| named == id);
        let (basic_id, basic_secret) = basic(headers, is_id)?;
        let client_id = match (basic_id, named) {
            (Some(basic), Some(id)) if !basic.iter().any(|spelling| spelling == id) => {
                return Err(malformed(
                    "client_id differs from the one in the Authorization header",
                ));
            }
            (basic, id) => id.map(Spellings::exact).or(basic),
        };
        let assertion =
            match (form.remove("client_assertion_type"), form.remove("client_assertion")) {
                (None, None) => None,
                (Some(kind), Some(assertion)) if kind == JWT_BEARER => Some(assertion),
                _ => {
                    let advice =
                        format!("send client_assertion with client_assertion_type={JWT_BEARER}");
                    return Err(malformed(advice));
                }
            };
        let proof = match (basic_secret, form.remove("client_secret"), assertion) {
            (None, None, None) => Proof::None,
            (Some(secret), None, None) => Proof::Secret(secret),
            (None, Some(secret), None) => Proof::Secret(Spellings::exact(secret)),
            (None, None, Some(assertion)) => Proof::Assertion(assertion),
            (Some(_), Some(_), None) => return Err(malformed("authenticate in one way only")),
            // RFC 7521, section 4.2.1, makes this `invalid_client` where an assertion is involved.
            (_, _, Some(_)) => {
                return Err(Reason::WrongMethod.because("send an assertion or a secret, not both"));
            }
        };
        Ok(Self { client_id, proof, wanted })
    }

    pub fn endpoint(&self) -> Endpoint {
        match self.wanted {
            Wanted::Grant(_) => Endpoint::Token,
            Wanted::Signature(_) => Endpoint::Sign,
        }
    }
}

impl<'a> GrantParameters<'a> {
    fn take(form: &mut Form<'a>, targets: Vec<Cow<'a, str>>) -> Result<Self, Refusal> {
        match form.get("grant_type").map(AsRef::as_ref) {
            Some("client_credentials") => Ok(Self { scope: form.remove("scope"), targets }),
            Some(_) => Err(Reason::UnsupportedGrant.because("use client_credentials")),
            None => Err(malformed("grant_type is missing: send client_credentials")),
        }
    }
}

impl<'a> SignParameters<'a> {
    fn take(form: &mut Form<'a>, targets: &[Cow<'a, str>], body: &[u8]) -> Result<Self, Refusal> {
        // To ignore these would give a token for more audiences than its caller meant.
        if !targets.is_empty() || form.contains_key("scope") {
            return Err(malformed(
                "resource, audience and scope are not parameters here: put aud or scope in claims",
            ));
        }
        let claims = (form.remove("claims"))
            .ok_or_else(|| malformed("claims is missing: send a JSON object with a sub"))?;
        // Decoding has replaced each byte that is not UTF-8, which could give two users one name.
        if claims.contains(char::REPLACEMENT_CHARACTER)
            && percent_decode(body).decode_utf8().is_err()
        {
            return Err(malformed("the form is not UTF-8: encode claims as that"));
        }
        Ok(Self { claims, expires_in: form.remove("expires_in") })
    }
}

impl<'a> Spellings<'a> {
    fn exact(decoded: Cow<'a, str>) -> Self {
        Self { decoded, as_sent: None }
    }

    fn from_basic(sent: &str) -> Option<Self> {
        if !sent.contains(['%', '+']) {
            return (!sent.is_empty()).then(|| Self::exact(sent.to_owned().into()));
        }
        // As a form's one name, with the two characters that would end it escaped.
        let escaped = sent.replace('&', "%26").replace('=', "%3D");
        let decoded = form_urlencoded::parse(escaped.as_bytes()).next()?.0.into_owned();
        Some(Self { as_sent: (decoded != sent).then(|| sent.to_owned()), decoded: decoded.into() })
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&*self.decoded).chain(self.as_sent.as_deref())
    }
}

/// The client id and the secret. Either is absent if it is empty, as a parameter is.
fn basic(
    headers: &HeaderMap,
    is_id: impl Fn(&str) -> bool,
) -> Result<(Option<Spellings<'static>>, Option<Spellings<'static>>), Refusal> {
    let mut values = headers.get_all(AUTHORIZATION).into_iter();
    let Some(value) = values.next() else { return Ok((None, None)) };
    if values.next().is_some() {
        return Err(malformed("send one Authorization header"));
    }
    let pair = basic_text(value);
    let (id, secret) =
        pair.as_deref().and_then(|pair| split_pair(pair, is_id)).ok_or_else(|| {
            Reason::NoCredentials
                .because("the Authorization header is not Basic with ID:SECRET in base64")
        })?;
    Ok((Spellings::from_basic(id), Spellings::from_basic(secret)))
}

/// An id such as `urn:shop:billing` should have its colons encoded, and often has not. A secret may have colons too.
fn split_pair(pair: &str, is_id: impl Fn(&str) -> bool) -> Option<(&str, &str)> {
    let mut colons = pair.match_indices(':').map(|(place, _)| place);
    let first = colons.next()?;
    let later = colons.take_while(|place| *place <= MAX_CLIENT_ID_BYTES);
    let place = later.filter(|place| is_id(&pair[..*place])).last().unwrap_or(first);
    Some((&pair[..place], &pair[place + 1..]))
}

fn basic_text(value: &HeaderValue) -> Option<String> {
    let (scheme, encoded) = value.to_str().ok()?.split_once(' ')?;
    let bytes = any_base64(encoded).filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    // Java and Python clients may send Latin-1.
    Some(
        String::from_utf8(bytes.to_vec())
            .unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect()),
    )
}

fn malformed(cause: impl Into<Cow<'static, str>>) -> Refusal {
    Reason::Malformed.because(cause)
}

#[cfg(test)]
#[path = "request_tests.rs"]
mod tests;
