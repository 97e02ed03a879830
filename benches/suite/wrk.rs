//! Load from wrk, on kept-alive connections.

use std::path::Path;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::support::{CLIENT, JWT_BEARER, Run, repository};

pub const CONNECTIONS: usize = 32;
const GRANT: &str = "grant_type=client_credentials";

/// One request, to be made over and over.
#[derive(Clone)]
pub struct Load {
    url: String,
    /// To post in turn. Without any, the request is a GET.
    forms: Vec<String>,
    headers: Vec<String>,
}

#[derive(Deserialize)]
pub struct Outcome {
    /// Of those that succeeded.
    pub per_second: f64,
    pub refused_per_second: f64,
    pub p99_ms: f64,
    failures: u64,
}

impl Load {
    pub fn get(url: &str) -> Self {
        Self { url: url.to_owned(), forms: Vec::new(), headers: Vec::new() }
    }

    pub fn grant(url: &str, secret: &str) -> Self {
        let credentials = BASE64_STANDARD.encode(format!("{CLIENT}:{secret}"));
        Self { forms: vec![GRANT.to_owned()], ..Self::get(url) }
            .with_header(format!("Authorization: Basic {credentials}"))
    }

    pub fn signature(url: &str, secret: &str, claims: &Value) -> Self {
        let claims =
            String::from_iter(form_urlencoded::byte_serialize(claims.to_string().as_bytes()));
        Self { forms: vec![format!("claims={claims}")], ..Self::grant(url, secret) }
    }

    pub fn assertions(url: &str, assertions: &[String]) -> Self {
        let (name, kind) = JWT_BEARER;
        let form = |assertion| format!("{GRANT}&{name}={kind}&client_assertion={assertion}");
        Self { forms: assertions.iter().map(form).collect(), ..Self::get(url) }
    }

    pub fn json(url: &str, body: &serde_json::Value) -> Self {
        Self { forms: vec![body.to_string()], ..Self::get(url) }
            .with_header("Content-Type: application/json".to_owned())
    }

    pub fn with_header(mut self, header: String) -> Self {
        self.headers.push(header);
        self
    }

    /// Fails unless every request succeeds, since refusing is cheap.
    pub fn run(&self, connections: usize, seconds: u64) -> Outcome {
        let outcome = self.run_unchecked(connections, seconds);
        assert_eq!(outcome.failures, 0, "requests to {} failed", self.url);
        outcome
    }

    pub fn run_unchecked(&self, connections: usize, seconds: u64) -> Outcome {
        let forms = NamedTempFile::new().unwrap();
        std::fs::write(&forms, self.forms.join("\n")).unwrap();
        let mut wrk = Command::new("wrk");
        wrk.args(["-t1", &format!("-c{connections}"), &format!("-d{seconds}s"), "--timeout=30s"]);
        wrk.arg("--script").arg(repository().join("benches/suite/wrk.lua"));
        wrk.args(self.headers.iter().map(|header| format!("-H{header}")));
        wrk.arg(&self.url).arg("--").args(self.forms.first().map(|_| forms.path()));
        serde_json::from_str(wrk.run().ok().lines().last().unwrap()).unwrap()
    }
}

pub fn require() {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_installed = std::env::split_paths(&path).any(|it| Path::is_file(&it.join("wrk")));
    assert!(is_installed, "this benchmark needs wrk: install it, as with `apt-get install wrk`");
}
