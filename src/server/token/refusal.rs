//! Why a token request is refused: one reason for the log and the counter, and what the client is told.

use std::borrow::Cow;

use http::StatusCode;
use http::header::{ALLOW, HeaderValue, WWW_AUTHENTICATE};

use crate::server::document::{Reply, error, unavailable};
use crate::server::processor::Overloaded;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Refusal {
    pub reason: Reason,
    /// Holds no credential. The client sees it only if the fault is in the form of its request.
    pub cause: Cow<'static, str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reason {
    PlainHttp,
    NotPost,
    TooLarge,
    TooSlow,
    Malformed,
    UnsupportedGrant,
    ScopeNotGranted,
    AudienceNotGranted,
    SignNotGranted,
    SubjectNotGranted,
    ClaimNotGranted,

    NoCredentials,
    UnknownClient,
    ClientUnusable,
    WrongMethod,
    WrongSecret,
    BadAssertion,
    Replayed,
    BadCertificate,

    Busy,
    Stale,
    NoKey,
    BackendFailed,
    ReviewFailed,
}

impl Reason {
    pub fn because(self, cause: impl Into<Cow<'static, str>>) -> Refusal {
        Refusal { reason: self, cause: cause.into() }
    }

    pub fn code(self) -> &'static str {
        match self {
            Self::PlainHttp => "PlainHttp",
            Self::NotPost => "NotPost",
            Self::TooLarge => "TooLarge",
            Self::TooSlow => "TooSlow",
            Self::Malformed => "Malformed",
            Self::UnsupportedGrant => "UnsupportedGrant",
            Self::ScopeNotGranted => "ScopeNotGranted",
            Self::AudienceNotGranted => "AudienceNotGranted",
            Self::SignNotGranted => "SignNotGranted",
            Self::SubjectNotGranted => "SubjectNotGranted",
            Self::ClaimNotGranted => "ClaimNotGranted",
            Self::NoCredentials => "NoCredentials",
            Self::UnknownClient => "UnknownClient",
            Self::ClientUnusable => "ClientUnusable",
            Self::WrongMethod => "WrongMethod",
            Self::WrongSecret => "WrongSecret",
            Self::BadAssertion => "BadAssertion",
            Self::Replayed => "Replayed",
            Self::BadCertificate => "BadCertificate",
            Self::Busy => "Busy",
            Self::Stale => "Stale",
            Self::NoKey => "NoKey",
            Self::BackendFailed => "BackendFailed",
            Self::ReviewFailed => "ReviewFailed",
        }
    }
}

impl From<Overloaded> for Refusal {
    fn from(Overloaded: Overloaded) -> Self {
        Reason::Busy.because("too many requests of this client are waiting for the processor")
    }
}

impl Refusal {
    /// For a request that failed in two ways of reading it. If either may pass later, the caller is told so.
    pub fn and(self, other: Self) -> Self {
        let reason = if other.may_pass() { other.reason } else { self.reason };
        match self.cause == other.cause {
            true => reason.because(self.cause),
            false => reason.because(format!("{}; for another client, {}", self.cause, other.cause)),
        }
    }

    /// Whether the id and the secret are not those of a client.
    pub fn is_for_wrong_credentials(&self) -> bool {
        use Reason::*;
        matches!(
            self.reason,
            NoCredentials | UnknownClient | ClientUnusable | WrongMethod | WrongSecret
        )
    }

    fn may_pass(&self) -> bool {
        matches!(self.reason, Reason::Busy | Reason::Stale | Reason::NoKey | Reason::ReviewFailed)
    }

    /// The reply of RFC 6749, section 5.2.
    pub fn reply(&self) -> Reply {
        use Reason::*;
        let told = |status, code| error(status, code, &self.cause);
        match self.reason {
            PlainHttp | Malformed | SubjectNotGranted | ClaimNotGranted => {
                told(StatusCode::BAD_REQUEST, "invalid_request")
            }
            TooLarge => told(StatusCode::PAYLOAD_TOO_LARGE, "invalid_request"),
            TooSlow => told(StatusCode::REQUEST_TIMEOUT, "invalid_request"),
            UnsupportedGrant => told(StatusCode::BAD_REQUEST, "unsupported_grant_type"),
            ScopeNotGranted => told(StatusCode::BAD_REQUEST, "invalid_scope"),
            AudienceNotGranted => told(StatusCode::BAD_REQUEST, "invalid_target"),
            SignNotGranted => told(StatusCode::BAD_REQUEST, "unauthorized_client"),
            NotPost => {
                let mut reply = told(StatusCode::METHOD_NOT_ALLOWED, "invalid_request");
                reply.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
                reply
            }
            NoCredentials | UnknownClient | ClientUnusable | WrongMethod | WrongSecret
            | BadAssertion | Replayed | BadCertificate => unauthenticated(),
            Busy | Stale | NoKey | BackendFailed | ReviewFailed => {
                unavailable("no token can be issued now: try again; the server's log says why")
            }
        }
    }
}

/// The same for every failure, so that it tells nobody which clients exist.
fn unauthenticated() -> Reply {
    let description = "client authentication failed: the server's log says why";
    let mut reply = error(StatusCode::UNAUTHORIZED, "invalid_client", description);
    let challenge = HeaderValue::from_static(r#"Basic realm="keywheel", charset="UTF-8""#);
    reply.headers_mut().insert(WWW_AUTHENTICATE, challenge);
    reply
}
