//! Which URLs each namespace may answer for.

use std::str::FromStr;

use anyhow::bail;

use super::url::{BadUrl, IssuerUrl, Location};
use crate::api::ObjectKey;

pub const DEFAULT_PUBLIC_URL: &str = "https://keywheel.keywheel-system.svc";
const CONFIRMED: &str = "/confirmed.json";

#[derive(Clone, Debug, clap::Args)]
#[group(id = "issuer-urls")]
pub struct Options {
    /// Where the server is reached. An issuer's URL is this followed by /NAMESPACE/NAME
    #[arg(long, value_name = "URL", default_value = DEFAULT_PUBLIC_URL)]
    public_url: IssuerUrl,
    /// Let a namespace's TokenIssuers set their own URL, at or under this one. Repeatable
    #[arg(long, value_name = "NAMESPACE=URL")]
    issuer_prefix: Vec<Prefix>,
}

#[derive(Clone, Debug)]
struct Prefix {
    namespace: String,
    url: IssuerUrl,
}

impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (namespace, url) = text
            .split_once('=')
            .filter(|(namespace, _)| !namespace.is_empty())
            .ok_or("write a namespace and a URL, such as auth=https://id.example.com")?;
        let url = url.parse().map_err(|error: BadUrl| error.to_string())?;
        Ok(Self { namespace: namespace.to_owned(), url })
    }
}

/// The public URL and the granted prefixes, none of which overlaps another.
#[derive(Clone, Debug)]
pub struct AllowedUrls {
    public_url: IssuerUrl,
    prefixes: Vec<Prefix>,
}

#[derive(Debug, thiserror::Error)]
pub enum RefusedUrl {
    #[error("spec.issuer is not usable: {0}")]
    Bad(#[from] BadUrl),
    #[error(
        "spec.issuer is not under a prefix granted to namespace {namespace}, which has {granted}: \
         remove it to get the default URL, or ask the administrator to grant one in the chart's \
         issuerPrefixes (--issuer-prefix)"
    )]
    NotGranted { namespace: String, granted: String },
}

impl AllowedUrls {
    pub fn new(options: &Options) -> anyhow::Result<Self> {
        let Options { public_url, issuer_prefix: prefixes } = options.clone();
        for (index, Prefix { namespace, url }) in prefixes.iter().enumerate() {
            let earlier = prefixes[..index].iter().map(|prefix| &prefix.url);
            let mut taken = std::iter::once(&public_url).chain(earlier);
            if let Some(other) = taken.find(|other| other.location().overlaps(url.location())) {
                bail!(
                    "--issuer-prefix {namespace}={url} overlaps {other}: the chart's publicUrl and each of \
                     its issuerPrefixes need a host or a path of their own"
                );
            }
        }
        Ok(Self { public_url, prefixes })
    }

    /// The URL of the TokenIssuer `issuer`, whose `spec.issuer` is `own`.
    pub fn url_of(&self, issuer: &ObjectKey, own: Option<&str>) -> Result<IssuerUrl, RefusedUrl> {
        let default = self.public_url.join(&issuer.namespace, &issuer.name);
        let Some(own) = own.filter(|own| *own != default.as_str()) else { return Ok(default) };
        let url = own.parse()?;
        let granted = || {
            let prefixes = self.prefixes.iter();
            prefixes.filter(|prefix| prefix.namespace == issuer.namespace).map(|prefix| &prefix.url)
        };
        if granted().any(|prefix| prefix.covers(&url)) {
            return Ok(url);
        }
        let granted: Vec<_> = granted().map(IssuerUrl::as_str).collect();
        Err(RefusedUrl::NotGranted {
            namespace: issuer.namespace.clone(),
            granted: if granted.is_empty() { "none".to_owned() } else { granted.join(", ") },
        })
    }

    /// Where the server lists a KeyMirror's confirmed keys.
    pub fn confirm_url(&self, mirror: &ObjectKey) -> String {
        format!("{}{CONFIRMED}", self.public_url.join(&mirror.namespace, &mirror.name))
    }

    /// The KeyMirror whose [`Self::confirm_url`] a request for `path` at `host` reaches.
    pub fn mirror_at(&self, host: &str, path: &str) -> Option<ObjectKey> {
        self.object_at(host, path.strip_suffix(CONFIRMED)?)
    }

    /// The TokenIssuer whose default path this is, even if it has a URL of its own. That holds only for a name inside
    /// the cluster, since another host may be open to callers that the issuer's own is closed to.
    pub fn issuer_named_by(
        &self,
        host: &str,
        path: &str,
        own_namespace: &str,
    ) -> Option<ObjectKey> {
        let host = host.to_ascii_lowercase();
        let is_inside = match host.split('.').collect::<Vec<_>>()[..] {
            [service] => !service.contains(':'),
            [_, _, "svc"] | [_, _, "svc", "cluster", "local"] => true,
            // Any other domain could be a public one.
            [_, namespace] | [_, namespace, "svc", ..] => namespace == own_namespace,
            _ => false,
        };
        self.object_at(&host, path).filter(|_| is_inside)
    }

    fn object_at(&self, host: &str, path: &str) -> Option<ObjectKey> {
        let public = self.public_url.location();
        let names = path.strip_prefix(&public.path)?.strip_prefix('/')?;
        let (namespace, name) = names.split_once('/').filter(|(_, name)| !name.contains('/'))?;
        (self.locate(host, path).host == public.host).then(|| ObjectKey::new(namespace, name))
    }

    /// Where a request for an issuer's `path` at `host` leads. What lies under a prefix is that
    /// namespace's alone, used or not; any other host stands for the public URL's.
    pub fn locate(&self, host: &str, path: &str) -> Location {
        let mut prefixes = self.prefixes.iter().map(|prefix| prefix.url.location());
        let site = prefixes.find(|prefix| prefix.covers(host, path));
        let host = &site.unwrap_or(self.public_url.location()).host;
        Location { host: host.clone(), path: path.to_owned() }
    }

    /// The hosts of the public URL and the prefixes, as a certificate names them.
    pub fn hosts(&self) -> impl Iterator<Item = &str> {
        let urls = std::iter::once(&self.public_url).chain(self.prefixes.iter().map(|p| &p.url));
        urls.map(|url| url.location().host.trim_matches(['[', ']']))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowed_urls(prefixes: &[&str]) -> anyhow::Result<AllowedUrls> {
        AllowedUrls::new(&Options {
            public_url: "https://keys.test/".parse().unwrap(),
            issuer_prefix: prefixes.iter().map(|prefix| prefix.parse().unwrap()).collect(),
        })
    }

    #[test]
    fn prefixes_overlap_neither_each_other_nor_the_public_url() {
        for overlapping in [
            &["a=https://keys.test/a"][..],
            &["a=http://keys.test:8080"],
            &["a=https://id.test", "b=https://id.test/b"],
            &["a=https://id.test/a/b", "b=https://id.test/a"],
        ] {
            let error = allowed_urls(overlapping).unwrap_err().to_string();
            assert!(error.contains("overlaps"), "{error}");
        }
        assert!(allowed_urls(&["a=https://id.test/a", "b=https://id.test/ab"]).is_ok());
    }

    #[test]
    fn an_own_url_must_be_under_a_prefix_of_its_own_namespace() {
        let allowed_urls =
            allowed_urls(&["auth=https://id.test/auth", "shop=https://shop.test"]).unwrap();
        let url =
            |own| allowed_urls.url_of(&ObjectKey::new("auth", "x"), own).map(|url| url.to_string());
        assert_eq!(url(None).unwrap(), "https://keys.test/auth/x");
        for own in ["https://id.test/auth", "https://id.test/auth/v2/", "https://keys.test/auth/x"]
        {
            assert_eq!(url(Some(own)).unwrap(), own);
        }
        for own in [
            "https://id.test/authority",
            "https://id.test/auth/../shop",
            "http://id.test/auth",
            "https://shop.test",
            "https://keys.test/shop/x",
        ] {
            assert!(url(Some(own)).is_err(), "{own}");
        }
    }

    #[test]
    fn confirmed_keys_are_under_the_public_urls_path_at_any_host_but_a_granted_one() {
        let allowed_urls = AllowedUrls::new(&Options {
            public_url: "https://keys.test/eu/".parse().unwrap(),
            issuer_prefix: vec!["shop=https://shop.test".parse().unwrap()],
        });
        let (allowed_urls, mirror) = (allowed_urls.unwrap(), ObjectKey::new("auth", "x"));
        let path = "/eu/auth/x/confirmed.json";
        assert_eq!(allowed_urls.confirm_url(&mirror), format!("https://keys.test{path}"));
        assert_eq!(allowed_urls.mirror_at("10.0.0.1", path), Some(mirror));
        assert_eq!(allowed_urls.mirror_at("shop.test", path), None);
        for other in ["/auth/x", "/europe/x", "/eu/auth", "/eu/auth/x/y", "/eu", ""] {
            let path = format!("{other}/confirmed.json");
            assert_eq!(allowed_urls.mirror_at("keys.test", &path), None, "{path}");
        }
    }

    #[test]
    fn a_path_names_an_issuer_only_at_a_name_inside_the_cluster() {
        let allowed_urls = allowed_urls(&["shop=https://shop.shop.svc"]).unwrap();
        let named = |host| allowed_urls.issuer_named_by(host, "/auth/x", "system");
        for inside in [
            "keywheel",
            "keywheel.system",
            "keywheel.system.svc",
            "keywheel.system.svc.cluster.local",
            "keywheel.system.svc.own-domain.test",
            "alias.other.svc.cluster.local",
        ] {
            assert_eq!(named(inside), Some(ObjectKey::new("auth", "x")), "{inside}");
        }
        for other in [
            "keys.test",
            "alias.example.test",
            "keys.prod.svc.example.test",
            "10.0.0.1",
            "[::1]",
            "shop.shop.svc",
        ] {
            assert_eq!(named(other), None, "{other}");
        }
    }

    #[test]
    fn a_default_issuer_answers_at_any_host_but_one_granted_to_a_namespace() {
        let allowed_urls = allowed_urls(&["shop=https://shop.test"]).unwrap();
        let default = allowed_urls.url_of(&ObjectKey::new("auth", "x"), None).unwrap();
        assert_eq!(&allowed_urls.locate("10.0.0.1", "/auth/x"), default.location());
        assert_eq!(allowed_urls.locate("Shop.Test", "/auth/x").host, "shop.test");
    }
}
