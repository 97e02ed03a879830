//! Why a token is refused.

use super::{Algorithm, Error};

/// More than common servers take in all of a request's headers.
pub const MAX_TOKEN_BYTES: usize = 64 * 1024;

/// Why a token is not valid.
///
/// The message is exact, and so tells of the verifier's settings: it is for logs, not for the
/// caller. Text taken from the token is cut short and escaped.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct TokenError(#[from] Fault);

impl TokenError {
    /// Whether the token is genuine, but past its `exp` or older than the age allowed.
    pub fn is_expired(&self) -> bool {
        matches!(self.0, Fault::Expired { .. } | Fault::TooOld { .. })
    }
}

/// Every `String` here is already quoted.
#[derive(Clone, Debug, thiserror::Error)]
#[cfg_attr(test, derive(PartialEq))]
pub enum Fault {
    #[error("the token is empty")]
    Empty,
    #[error("the token is longer than {MAX_TOKEN_BYTES} bytes")]
    TooLong,
    #[error("the token is encrypted (JWE); only signed tokens are supported")]
    Encrypted,
    #[error("the token is JSON, and no JWT; of a token response, give only the `access_token`")]
    JsonText,
    #[error("the token has {0} in or around it; give only the token")]
    Around(&'static str),
    #[error("the token is not a JWT: it must have 3 parts joined by dots, and has {0}")]
    Parts(usize),
    #[error("the token's {0} is not unpadded base64url")]
    Base64(&'static str),
    #[error("the token's {0} is not a JSON object with each member once")]
    Json(&'static str),
    #[error("the token's `{name}` is not {expected}")]
    WrongType { name: &'static str, expected: &'static str },
    #[error("the token has no `{0}`")]
    Missing(&'static str),
    #[error("the token's header has `crit`, and no extension is supported")]
    Critical,
    #[error("the token's alg is {0}; only RSA, ECDSA and EdDSA signatures are ever accepted")]
    UnsupportedAlgorithm(String),
    #[error("the token's kid {kid} is unknown; the set has {known}")]
    UnknownKey { kid: String, known: String },
    #[error("the token's key {kid} is in the set but is not used: {reason}")]
    UnusableKey { kid: String, reason: Error },
    #[error("no key of the set is used: {0}")]
    NoUsableKey(Error),
    #[error("the token's alg is {algorithm}, but the key verifies only {allowed}")]
    WrongAlgorithm { algorithm: Algorithm, allowed: String },
    #[error("the token's signature is wrong: it was altered, or signed with another key")]
    Signature,
    #[error("the token expired {seconds} s ago")]
    Expired { seconds: u64 },
    #[error("the token is not valid for another {seconds} s (`nbf`)")]
    NotYetValid { seconds: u64 },
    #[error("the token's `iat` is after its `exp`")]
    IssuedAfterExpiry,
    #[error("the token was issued {seconds} s ago, and the age allowed is {allowed} s")]
    TooOld { seconds: u64, allowed: u64 },
    #[error("the token's issuer is {found}, not {expected}")]
    WrongIssuer { found: String, expected: String },
    #[error("the token's audience is [{found}], which has none of [{expected}]")]
    WrongAudience { found: String, expected: String },
    #[error("the token names no caller: it has no `upn`, `preferred_username` or `sub`")]
    Nameless,
}
