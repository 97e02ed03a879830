//! Issuer URLs, and the endpoints under them.

use std::{fmt, str::FromStr};

use url::{Position, Url};

const OIDC_DISCOVERY: &str = "/.well-known/openid-configuration";
const OAUTH_METADATA: &str = "/.well-known/oauth-authorization-server";

/// An issuer's URL or a prefix of some, in the one spelling that needs no normalising. Verifiers
/// compare `iss` byte for byte, so a trailing slash is kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IssuerUrl {
    text: String,
    location: Location,
}

/// What a request is routed by. Scheme and port play no part, since proxies change them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Location {
    pub host: String,
    /// Empty, or starts with a slash and does not end with one.
    pub path: String,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadUrl {
    #[error(
        "write an http or https URL with no user, query or fragment, such as https://id.example.com"
    )]
    Malformed,
    #[error("write it as {0}, since verifiers compare it byte for byte")]
    NotCanonical(String),
    #[error("use only letters, digits and -._~ in each part of its path, and no leading dot")]
    OddPath,
}

impl FromStr for IssuerUrl {
    type Err = BadUrl;

    fn from_str(text: &str) -> Result<Self, BadUrl> {
        let url = Url::parse(text).map_err(|_| BadUrl::Malformed)?;
        let plain = matches!(url.scheme(), "http" | "https")
            && url[Position::BeforeUsername..Position::BeforeHost].is_empty()
            && url[Position::AfterPath..].is_empty();
        let host = url.host_str().filter(|_| plain).ok_or(BadUrl::Malformed)?;
        let path = without_slash(url.path());
        if !path.split('/').skip(1).all(is_plain_segment) {
            return Err(BadUrl::OddPath);
        }
        if without_slash(text) != without_slash(url.as_str()) {
            return Err(BadUrl::NotCanonical(without_slash(url.as_str()).to_owned()));
        }
        if host.ends_with('.') {
            return Err(BadUrl::NotCanonical(text.replacen(host, host.trim_end_matches('.'), 1)));
        }
        let location = Location { host: host.to_owned(), path: path.to_owned() };
        Ok(Self { text: text.to_owned(), location })
    }
}

impl IssuerUrl {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    /// The URL of one of this issuer's endpoints.
    pub fn endpoint(&self, endpoint: Endpoint) -> String {
        format!("{}{}", without_slash(&self.text), endpoint.suffix())
    }

    /// This URL followed by two names of Kubernetes objects, which need no escaping.
    pub(super) fn join(&self, namespace: &str, name: &str) -> Self {
        let path = format!("{}/{namespace}/{name}", self.location.path);
        Self {
            text: format!("{}/{namespace}/{name}", without_slash(&self.text)),
            location: Location { host: self.location.host.clone(), path },
        }
    }

    /// Whether `other` is this URL or lies under it, with the same scheme and port.
    pub(super) fn covers(&self, other: &Self) -> bool {
        is_under(&other.text, without_slash(&self.text))
    }
}

impl fmt::Display for IssuerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Location {
    pub(super) fn covers(&self, host: &str, path: &str) -> bool {
        self.host.eq_ignore_ascii_case(host) && is_under(path, &self.path)
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.covers(&other.host, &other.path) || other.covers(&self.host, &self.path)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endpoint {
    /// OpenID Connect discovery and RFC 8414 metadata, which are one document.
    Discovery,
    Jwks,
    Token,
    Sign,
    /// Typed OpenID Connect parsers insist that there is one. It only ever answers with an error.
    Authorization,
}

impl Endpoint {
    /// Splits a request's path into the issuer's path and the endpoint. OpenID Connect appends its
    /// well-known segment and RFC 8414 prepends its own; clients try each in both places.
    pub fn split(path: &str) -> Option<(&str, Self)> {
        let well_known = [OIDC_DISCOVERY, OAUTH_METADATA].into_iter().find_map(|segment| {
            path.strip_prefix(segment).map(without_slash).or_else(|| path.strip_suffix(segment))
        });
        if let Some(issuer) = well_known {
            return Some((issuer, Self::Discovery));
        }
        [Self::Jwks, Self::Token, Self::Sign, Self::Authorization]
            .into_iter()
            .find_map(|endpoint| Some((path.strip_suffix(endpoint.suffix())?, endpoint)))
    }

    fn suffix(self) -> &'static str {
        match self {
            Self::Discovery => OIDC_DISCOVERY,
            Self::Jwks => "/jwks.json",
            Self::Token => "/token",
            Self::Sign => "/sign",
            Self::Authorization => "/authorize",
        }
    }
}

fn without_slash(text: &str) -> &str {
    text.strip_suffix('/').unwrap_or(text)
}

fn is_under(text: &str, prefix: &str) -> bool {
    text.strip_prefix(prefix).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// A leading dot could pass for `.well-known`, and an escape means different things to different proxies.
fn is_plain_segment(segment: &str) -> bool {
    let unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
    !segment.is_empty() && !segment.starts_with('.') && segment.bytes().all(unreserved)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trailing_slash_stays_in_the_issuer_and_is_not_doubled_in_its_endpoints() {
        let url: IssuerUrl = "https://id.example.com/".parse().unwrap();
        assert_eq!(url.as_str(), "https://id.example.com/");
        assert_eq!(url.endpoint(Endpoint::Jwks), "https://id.example.com/jwks.json");
        assert_eq!(url.location().path, "");
    }

    #[test]
    fn a_url_with_a_second_spelling_is_refused() {
        let canonical = || BadUrl::NotCanonical("https://id.example.com/b".to_owned());
        for (text, error) in [
            ("id.example.com", BadUrl::Malformed),
            ("ftp://id.example.com", BadUrl::Malformed),
            ("https://me@id.example.com", BadUrl::Malformed),
            ("https://id.example.com?a", BadUrl::Malformed),
            ("https://id.example.com#", BadUrl::Malformed),
            ("https://ID.example.com/b", canonical()),
            ("https://id.example.com./b", canonical()),
            ("https://id.example.com:443/b", canonical()),
            ("https://id.example.com/a/../b", canonical()),
            ("https://id.example.com/a/%2e%2e/b", canonical()),
            ("https://id.example.com/b\n", canonical()),
            ("https://id.example.com/a%2Fb", BadUrl::OddPath),
            ("https://id.example.com//", BadUrl::OddPath),
            ("https://id.example.com/.well-known", BadUrl::OddPath),
        ] {
            assert_eq!(text.parse::<IssuerUrl>(), Err(error), "{text}");
        }
    }

    #[test]
    fn a_request_path_names_its_issuer_even_if_that_is_called_like_an_endpoint() {
        for (path, expected) in [
            ("/a/b/.well-known/openid-configuration", Some(("/a/b", Endpoint::Discovery))),
            ("/.well-known/openid-configuration/a/b", Some(("/a/b", Endpoint::Discovery))),
            ("/.well-known/openid-configuration", Some(("", Endpoint::Discovery))),
            (
                "/.well-known/oauth-authorization-server/a/token",
                Some(("/a/token", Endpoint::Discovery)),
            ),
            ("/a/token/token", Some(("/a/token", Endpoint::Token))),
            ("/a/sign", Some(("/a", Endpoint::Sign))),
            ("/a/sign/sign", Some(("/a/sign", Endpoint::Sign))),
            ("/a/sign/token", Some(("/a/sign", Endpoint::Token))),
            ("/.well-known/openid-configuration/a/sign", Some(("/a/sign", Endpoint::Discovery))),
            ("/a/design", None),
            ("/jwks.json", Some(("", Endpoint::Jwks))),
            ("/a/b", None),
        ] {
            assert_eq!(Endpoint::split(path), expected, "{path}");
        }
    }
}
