//! Choosing the proxy to the API server as kubectl does.

use anyhow::{Context as _, ensure};
use http::Uri;

use crate::verify::is_loopback;

/// `own` is the cluster's `proxy-url`. `found` is kube's choice, which differs from kubectl's in three ways: it lets
/// `NO_PROXY` switch `own` off, it sends loopback through `HTTPS_PROXY`, and it wants a scheme there.
pub fn choose(server: &Uri, own: Option<&str>, found: Option<Uri>) -> anyhow::Result<Option<Uri>> {
    let is_local = || server.to_string().parse().is_ok_and(|url| is_loopback(&url));
    let proxy = match (own.filter(|own| !own.is_empty()), found) {
        (Some(own), _) => own.to_owned(),
        (None, Some(found)) if !is_local() => found.to_string(),
        (None, _) => return Ok(None),
    };
    let proxy = if proxy.contains("://") { proxy } else { format!("http://{proxy}") };
    let proxy: Uri = proxy.parse().context("its proxy is not a URL")?;
    // kube would leave the password out.
    let is_socks = proxy.scheme_str().is_some_and(|scheme| scheme.starts_with("socks"));
    ensure!(
        !is_socks || proxy.authority().is_none_or(|authority| !authority.as_str().contains('@')),
        "a SOCKS5 proxy with a password is not supported: run `kubectl proxy`, and use a kubeconfig whose \
         server is the http address that it prints"
    );
    Ok(Some(proxy))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(server: &str, own: Option<&str>, found: Option<&str>) -> Option<String> {
        let proxy = choose(&server.parse().unwrap(), own, found.map(|url| url.parse().unwrap()));
        proxy.unwrap().map(|url| url.to_string())
    }

    #[test]
    fn only_the_kubeconfigs_own_proxy_is_used_for_loopback() {
        for server in ["https://127.0.0.1:6443", "https://localhost:6443", "https://[::1]"] {
            assert_eq!(chosen(server, None, Some("http://proxy.test")), None);
            assert_eq!(
                chosen(server, Some("socks5://own.test"), None).unwrap(),
                "socks5://own.test/"
            );
        }
    }

    #[test]
    fn a_proxy_without_a_scheme_is_an_http_one() {
        let proxy = chosen("https://api.test", None, Some("proxy.test:3128"));
        assert_eq!(proxy.unwrap(), "http://proxy.test:3128/");
    }
}
