//! Taking a compact JWS apart (RFC 7515, section 5.2). Nothing here is trusted yet.

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::Algorithm;
use super::error::quoted;
use super::token_error::{Fault, MAX_TOKEN_BYTES};

/// A member that is read on its own, so that a message can name it.
pub type Member<'a> = Option<&'a RawValue>;

pub struct Token<'a> {
    pub algorithm: Algorithm,
    pub kid: Option<String>,
    pub signed: &'a [u8],
    pub signature: Vec<u8>,
    payload: &'a str,
}

/// `jwk`, `jku`, `x5c` and `x5u` are ignored: a token never chooses the keys that judge it.
#[derive(Deserialize)]
struct Header<'a> {
    #[serde(borrow)]
    alg: Member<'a>,
    kid: Member<'a>,
    crit: Member<'a>,
}

impl<'a> Token<'a> {
    /// Nothing is peeled off. If one token had many spellings, a list of spent or banned ones would miss some.
    pub fn parse(text: &'a str) -> Result<Self, Fault> {
        Self::split(text).map_err(|fault| match fault {
            Fault::Parts(_) | Fault::Base64(_) => mistaken_for_token(text).unwrap_or(fault),
            _ => fault,
        })
    }

    fn split(text: &'a str) -> Result<Self, Fault> {
        let [header, payload, signature] = parts(text)?;
        let signed = &text.as_bytes()[..header.len() + 1 + payload.len()];
        let header = decode_text("header", header)?;
        let Header { alg, kid, crit } = object("header", &header)?;
        let name: String = member("alg", "a string", alg)?.ok_or(Fault::Missing("alg"))?;
        let algorithm = Algorithm::from_name(&name)
            .ok_or_else(|| Fault::UnsupportedAlgorithm(quoted(&name)))?;
        if crit.is_some() {
            return Err(Fault::Critical);
        }
        // Go writes a kid that is not set as an empty one.
        let kid = member("kid", "a string", kid)?.filter(|kid: &String| !kid.is_empty());
        Ok(Self { algorithm, kid, signed, signature: decode("signature", signature)?, payload })
    }

    pub fn payload(&self) -> Result<String, Fault> {
        decode_text("payload", self.payload)
    }
}

pub fn object<'a, T: Deserialize<'a>>(part: &'static str, json: &'a str) -> Result<T, Fault> {
    // Serde would also fill a struct from an array.
    let parsed = json.trim_start().starts_with('{').then(|| serde_json::from_str(json).ok());
    parsed.flatten().ok_or(Fault::Json(part))
}

pub fn member<'a, T: Deserialize<'a>>(
    name: &'static str,
    expected: &'static str,
    member: Member<'a>,
) -> Result<Option<T>, Fault> {
    let parsed = member.map(|raw| serde_json::from_str(raw.get())).transpose();
    parsed.map_err(|_| Fault::WrongType { name, expected })
}

fn parts(text: &str) -> Result<[&str; 3], Fault> {
    if text.len() > MAX_TOKEN_BYTES {
        return Err(Fault::TooLong);
    }
    let mut parts = text.split('.');
    match [parts.next(), parts.next(), parts.next(), parts.next()] {
        [Some(header), Some(payload), Some(signature), None] => Ok([header, payload, signature]),
        [Some(""), None, ..] => Err(Fault::Empty),
        _ => Err(Fault::Parts(text.split('.').count())),
    }
}

/// What a text is that cannot be split and decoded.
fn mistaken_for_token(text: &str) -> Option<Fault> {
    #[derive(Deserialize)]
    struct Jwe {
        #[serde(rename = "enc")]
        _encryption: String,
    }
    let header = decode_text("header", text.split('.').next()?).unwrap_or_default();
    if text.trim_start().starts_with('{') {
        Some(Fault::JsonText)
    } else if text.contains(['"', '\'']) {
        Some(Fault::Around("quotes"))
    } else if text.contains(char::is_whitespace) {
        Some(Fault::Around("white space, a line end or other words"))
    } else {
        object::<Jwe>("header", &header).ok().map(|_| Fault::Encrypted)
    }
}

fn decode(part: &'static str, text: &str) -> Result<Vec<u8>, Fault> {
    BASE64_URL_SAFE_NO_PAD.decode(text).map_err(|_| Fault::Base64(part))
}

fn decode_text(part: &'static str, text: &str) -> Result<String, Fault> {
    String::from_utf8(decode(part, text)?).map_err(|_| Fault::Json(part))
}
