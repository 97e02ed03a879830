//! Which URLs may be fetched for each namespace.

use std::str::FromStr;

use url::{Position, Url};

use crate::runtime::namespace_name;

#[derive(Clone, Debug, clap::Args)]
#[group(id = "outbound")]
pub struct Grants {
    /// Let a namespace's KeyMirrors and confirmAt fetch URLs at or under this one. Repeatable
    #[arg(long, value_name = "NAMESPACE=URL")]
    outbound_prefix: Vec<Grant>,
}

#[derive(Clone, Debug)]
struct Grant {
    namespace: String,
    prefix: Url,
}

impl FromStr for Grant {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (namespace, prefix) = text
            .split_once('=')
            .filter(|(namespace, _)| namespace_name(namespace).is_ok())
            .ok_or("write one namespace and a URL, such as auth=https://sso.example.com")?;
        let is_plain = |url: &Url| is_fetchable(url) && url[Position::AfterPath..].is_empty();
        let prefix = Url::parse(prefix).ok().filter(is_plain).ok_or(
            "write an http or https URL with no user, query or fragment, such as https://sso.example.com",
        )?;
        if prefix.as_str().contains('*') {
            return Err("a prefix has no wildcards: grant each host by itself");
        }
        Ok(Self { namespace: namespace.to_owned(), prefix })
    }
}

impl Grants {
    pub fn allow(&self, namespace: &str, url: &Url) -> bool {
        is_fetchable(url) && self.of(namespace).any(|prefix| covers(prefix, url))
    }

    pub fn of(&self, namespace: &str) -> impl Iterator<Item = &Url> {
        let own = self.outbound_prefix.iter().filter(move |grant| grant.namespace == namespace);
        own.map(|grant| &grant.prefix)
    }
}

fn is_fetchable(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
        && url[Position::BeforeUsername..Position::BeforeHost].is_empty()
}

/// Parsing has resolved `..`, but some servers also resolve `..;` and escaped slashes, which would lead out of
/// a prefix that has a path.
fn covers(prefix: &Url, url: &Url) -> bool {
    let path = prefix.path().trim_end_matches('/');
    let stays_inside = |rest: &str| {
        let rest = rest.to_ascii_lowercase();
        ![";", "%2e", "%2f", "%5c", "%25"].iter().any(|trick| rest.contains(trick))
    };
    let is_under = |rest: &str| {
        rest.is_empty() || rest.starts_with('/') && (path.is_empty() || stays_inside(rest))
    };
    prefix.origin() == url.origin() && url.path().strip_prefix(path).is_some_and(is_under)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grant_to_what_cannot_be_a_namespace_is_refused() {
        for namespace in ["", "*", "auth,shop", "Auth"] {
            let refusal = format!("{namespace}=https://sso.test").parse::<Grant>().unwrap_err();
            assert!(refusal.contains("one namespace"), "{namespace}: {refusal}");
        }
    }

    #[test]
    fn a_url_needs_the_scheme_host_port_and_path_of_a_prefix_of_its_own_namespace() {
        let grants = [
            "auth=https://sso.test/realms/a/",
            "auth=http://whole.test:81",
            "shop=https://shop.test",
        ];
        let grants = Grants { outbound_prefix: grants.map(|it| it.parse().unwrap()).into() };
        let allows = |url: &str| grants.allow("auth", &url.parse().unwrap());
        for url in [
            "https://sso.test/realms/a",
            "https://SSO.test:443/realms/a/certs?appid=../b",
            "http://whole.test:81",
            "http://whole.test:81/a%2Fb;c",
        ] {
            assert!(allows(url), "{url}");
        }
        for url in [
            "https://shop.test/jwks.json",
            "http://sso.test/realms/a",
            "https://sso.test:8443/realms/a",
            "https://sso.test.evil.test/realms/a",
            "https://sso.test@evil.test/realms/a",
            "https://me@sso.test/realms/a",
            "https://sso.test/realms/ab",
            "https://sso.test/realms/a/../b",
            "https://sso.test/realms/a/%2E%2E/b",
            "https://sso.test/realms/a/..%2Fb",
            "https://sso.test/realms/a/..%252Fb",
            "https://sso.test/realms/a/..;/b",
            "https://sso.test/realms/a\\..\\b",
            "http://whole.test:810",
            "file:///etc/passwd",
        ] {
            assert!(!allows(url), "{url}");
        }
    }

    #[test]
    fn a_grant_that_would_not_mean_what_it_says_is_refused() {
        for grant in [
            "https://a.test",
            "=https://a.test",
            "a=a.test",
            "a=https://*.a.test",
            "a=https://a.test?b",
        ] {
            assert!(grant.parse::<Grant>().is_err(), "{grant}");
        }
    }
}
