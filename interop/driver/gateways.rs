//! The verifiers that are servers, and are asked over HTTP.

use std::fs;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use reqwest::Client;
use serde_json::json;

use crate::programs;
use crate::site::Site;
use crate::support::{Daemon, eventually, free_port, http, https, program, send};
use crate::verifier::{Verdict, Verifier};

pub struct Envoy {
    url: String,
    _daemon: Daemon,
}

impl Envoy {
    /// With this cache, it fetches the set once in a test.
    pub const LONG_CACHE: Duration = Duration::from_secs(3600);

    /// Fetches the set when a request finds its cache too old, and at no other time.
    pub fn start(site: &Site, cache: Duration) -> Self {
        Self::configured(site, cache, "null")
    }

    pub fn with_async_fetch(site: &Site, cache: Duration) -> Self {
        Self::configured(site, cache, "{}")
    }

    fn configured(site: &Site, cache: Duration, async_fetch: &str) -> Self {
        let port = free_port();
        let values = [
            ("PORT", port.to_string()),
            ("ISSUER", site.url.clone()),
            ("ISSUER_PORT", site.https_port.to_string()),
            ("CA_FILE", site.mount_public("ca.crt").display().to_string()),
            ("CACHE", format!("{}s", cache.as_secs())),
            ("ASYNC_FETCH", async_fetch.to_owned()),
        ];
        let mut command = programs::envoy();
        command.args(["--concurrency", "1", "--disable-hot-restart", "--log-level", "warn", "-c"]);
        command.arg(fill_in(site, "envoy/envoy.yaml", &values));
        let _daemon = site.sandbox.start(command);
        eventually("Envoy to listen", || TcpStream::connect(("127.0.0.1", port)));
        Self { url: format!("http://127.0.0.1:{port}"), _daemon }
    }
}

impl Verifier for Envoy {
    fn judge(&mut self, token: &str) -> Verdict {
        let reply = send(http().get(&self.url).bearer_auth(token)).unwrap();
        match reply.status {
            200 => Ok(reply.header("x-subject").unwrap().to_owned()),
            401 | 403 => Err(reply.body),
            _ => panic!("Envoy answered {reply:?}"),
        }
    }
}

/// One more kube-apiserver on the control plane's etcd. It serves nothing but "who am I?".
pub struct ApiServer {
    url: String,
    client: Client,
    _daemon: Daemon,
}

impl ApiServer {
    pub fn start(site: &Site) -> Self {
        let ca = fs::read_to_string(site.mount_public("ca.crt")).unwrap();
        let values = [("ISSUER", site.url.clone()), ("CA", json!(ca).to_string())];
        let config = fill_in(site, "kube-apiserver/authentication.yaml", &values);
        let (port, cluster) = (free_port(), site.sandbox.cluster.directory.display());
        let mut command = Command::new(program("kube-apiserver"));
        command.args([
            &format!("--authentication-config={}", config.display()),
            &format!("--secure-port={port}"),
            &format!("--cert-dir={cluster}"),
            &format!("--etcd-servers={}", site.sandbox.cluster.etcd_url()),
            &format!("--service-account-key-file={cluster}/accounts.key"),
            &format!("--service-account-signing-key-file={cluster}/accounts.key"),
            "--service-account-issuer=https://kubernetes.default.svc",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.96.0.0/16",
            "--authorization-mode=RBAC",
            "--watch-cache=false",
        ]);
        let client = https(&fs::read_to_string(format!("{cluster}/apiserver.crt")).unwrap());
        let url =
            format!("https://127.0.0.1:{port}/apis/authentication.k8s.io/v1/selfsubjectreviews");
        let mut server = Self { url, client, _daemon: site.sandbox.start(command) };

        eventually("kube-apiserver to listen", || TcpStream::connect(("127.0.0.1", port)));
        // It finds the issuer in the background, and refuses every token until then.
        let token = site.issuer.wait_for_token();
        eventually("kube-apiserver to discover the issuer", || server.judge(&token));
        server
    }
}

impl Verifier for ApiServer {
    fn judge(&mut self, token: &str) -> Verdict {
        let review = json!({"apiVersion": "authentication.k8s.io/v1", "kind": "SelfSubjectReview"});
        let reply = send(self.client.post(&self.url).bearer_auth(token).json(&review)).unwrap();
        if reply.status != 201 {
            return Err(reply.body);
        }
        let user = &reply.json()["status"]["userInfo"];
        assert_eq!(user["groups"], json!(["keywheel:Debtor", "system:authenticated"]));
        Ok(user["username"].as_str().unwrap().strip_prefix("keywheel:").unwrap().to_owned())
    }
}

/// Copies a configuration file to the site, with a value for each `${NAME}`.
fn fill_in(site: &Site, template: &str, values: &[(&str, String)]) -> PathBuf {
    let mut text = fs::read_to_string(programs::source(template)).unwrap();
    for (name, value) in values {
        text = text.replace(&format!("${{{name}}}"), value);
    }
    let path = site.path(&template.replace('/', "-"));
    fs::write(&path, text).unwrap();
    path
}
